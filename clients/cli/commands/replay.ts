import { ThreadsealError } from "../../../shared/base/errors.ts";
import type { Difference } from "../../../shared/records/diff.ts";
import { replayInput } from "../../../shared/records/execution.ts";
import { validateFile } from "../../../shared/records/fields.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { readJsonFile } from "../files.ts";
import { describeUntrusted, formatDifference } from "../format.ts";
import { report } from "../output.ts";
import { find, type PackageOptions, withStore } from "../store.ts";

/** The differences in an error from a replay, if that is why it failed. */
export function differencesIn(error: unknown): Difference[] | undefined {
  return error instanceof ThreadsealError ? (error.details?.differences as Difference[] | undefined) : undefined;
}

export async function replay(name: string, options: PackageOptions & { with?: string }): Promise<void> {
  const run =
    options.with === undefined
      ? {}
      : validateFile(replayInput.partial(), await readJsonFile(options.with), options.with);
  if (options.with !== undefined && Object.keys(run).length === 0) {
    throw usage(`${options.with} holds none of ${Object.keys(replayInput.shape).join(", ")}`);
  }
  await withStore(options, async (client) => {
    const { id: executionId } = await find(client, name, options, "execution");
    try {
      const result = await client.replayExecution(executionId, run);
      report(options, result, () => [
        `${result.untrustedSource ? "Intact, but not trusted" : "Verified"}: execution ${executionId}`,
        `  Its record, revision, inputs and outputs match the log${result.sealed ? " and its seal" : ", which is not sealed this far yet"}.`,
        ...(result.untrustedSource ? [`  ${describeUntrusted(result.untrustedSource)}`] : []),
        ...result.erased.map((path) => `  ${path} was erased, so only its hash was checked.`),
        ...(options.with === undefined ? [] : [`  The run in ${options.with} matches the record.`]),
      ]);
      if (result.untrustedSource) process.exitCode = EXIT.untrusted;
    } catch (error) {
      const differences = differencesIn(error);
      if (!differences) throw error;
      const result = { executionId, verified: false, code: (error as ThreadsealError).code, differences };
      report(options, result, () => [
        `Differs: execution ${executionId}`,
        ...differences.map((each) => `  ${formatDifference(each)}`),
      ]);
      process.exitCode = EXIT.altered;
    }
  });
}
