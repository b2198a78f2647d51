import { hasCode } from "../../shared/base/errors.ts";
import type { Turn } from "../../shared/calls/dialect.ts";
import { oneLine, textOfTurn } from "../../shared/runs/text.ts";
import type { Api } from "./api.ts";
import { Runs } from "./runs.ts";
import type { VectorInput } from "./send-vectors.ts";

/** About what an embedding model reads of a text. */
const EMBEDDED_CHARACTERS = 2000;

/**
 * A text for what each recorded call adds to its conversation, and one for its answer, unless the collection has it. Each
 * names its artifact as its source, so that erasing that erases the vector.
 */
export async function* textsOfRuns(api: Api, packageId: string, collection: string): AsyncGenerator<VectorInput> {
  const isHeld = (id: string): Promise<boolean> =>
    api
      .call("getVector", { packageId, collection, id })
      .then(Boolean, (error: unknown) => (hasCode(error, "ERR_NOT_FOUND") ? false : Promise.reject(error)));
  const textOf = (turns: readonly Turn[]): string =>
    oneLine(
      turns
        .filter(({ role }) => role !== "system" && role !== "developer")
        .map(textOfTurn)
        .join(" "),
      EMBEDDED_CHARACTERS,
    );
  const runs = new Runs(api);
  for await (const { name: run } of runs.list({ packageId })) {
    for (const { executionId, said, answer, replayed } of (await runs.get(packageId, run)).steps) {
      if (!executionId || replayed) continue;
      const { inputArtifacts, outputArtifacts } = await api.call("getExecution", { executionId });
      for (const [side, turns, [source]] of [
        ["prompt", said, inputArtifacts],
        ["answer", answer, outputArtifacts],
      ] as const) {
        const [id, text] = [`${executionId}/${side}`, textOf(turns)];
        if (text && !(await isHeld(id))) yield { id, text, source: source?.bundleHash, metadata: { run, executionId } };
      }
    }
  }
}
