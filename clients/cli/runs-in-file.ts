import { readAll } from "../../shared/base/range-source.ts";
import type { ArtifactLookup } from "../../shared/calls/join-pieces.ts";
import { readContainer } from "../../shared/codec/history/read-history.ts";
import type { Bundle } from "../../shared/records/artifact.ts";
import type { ExecutionContent } from "../../shared/records/execution.ts";
import { type Chain, chainsIn, type HeldHistory } from "../../shared/runs/chain.ts";
import { EXIT } from "./exit-codes.ts";
import { usage } from "./failure.ts";
import { judgeChecked, type TrustOptions, withInput } from "./input-file.ts";
import { note } from "./output.ts";

/** Checks an export, and gives its runs, newest first. One whose signer is not trusted is shown, with a warning and exit code 3. */
export async function runsInFile(
  path: string,
  options: TrustOptions,
): Promise<{ chains: Chain[]; lookUp: ArtifactLookup }> {
  const [revisions, executions, artifacts] = [
    [] as HeldHistory["revisions"][number][],
    [] as ExecutionContent[],
    new Map<string, Bundle>(),
  ];
  const checked = await withInput(path, options, (file) =>
    readContainer(readAll(file), {
      async record({ kind, id, value }) {
        if (kind === "execution") executions.push(value);
        else if (kind === "revision") revisions.push({ ...value, revisionHash: id });
        else if (value.schema.startsWith("threadseal.")) artifacts.set(id, value);
      },
    }),
  );
  if (!checked.history) throw usage(`${path} is a pack; only an export holds runs`);
  if ((await judgeChecked(checked, options)).verdict !== "verified") {
    note(`${path} is intact, but its signer is NOT TRUSTED; pass their key with --trust.`);
    process.exitCode = EXIT.untrusted;
  }
  const moves = [...checked.history.branches.values()];
  const chains = chainsIn({ revisions, executions, branches: new Map(moves.map(({ id, to }) => [id, to])) });
  if (checked.history.base)
    note("The file adds to an earlier one. What only that one holds is left out, or shown as erased.");
  return { chains, lookUp: async (id) => artifacts.get(id) };
}
