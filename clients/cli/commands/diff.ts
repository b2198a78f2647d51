import type { Resolved, RevisionDiff } from "../../../shared/ledger/reading/results.ts";
import type { MessageDiff } from "../../../shared/runs/shapes.ts";
import type { Client } from "../../sdk/client.ts";
import { messageDiffLines } from "../conversation.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { CHANGE_MARKS, formatDifference, short } from "../format.ts";
import { note, report } from "../output.ts";
import { find, type PackageOptions, unlessOlderStore, withStore } from "../store.ts";

type DiffOptions = PackageOptions & { exitCode?: boolean; raw?: boolean };
type Compared = Partial<RevisionDiff> & { messages?: MessageDiff };

async function compare(client: Client, from: string, to: string | undefined, options: DiffOptions): Promise<Compared> {
  const findEither = (name: string): Promise<Resolved> =>
    find(client, name, options, "revision").catch((error: unknown) =>
      find(client, name, options, "execution").catch(() => Promise.reject(error)),
    );
  const [a, b] = [await findEither(from), to === undefined ? undefined : await findEither(to)];
  if (a.kind === "execution" || b?.kind === "execution") {
    if (a.kind !== b?.kind) throw usage("A call is compared with another call; name two");
    const [before, after] = [await client.getExecution(a.id), await client.getExecution(b.id)];
    return options.raw
      ? client.diffRevisions(before.revisionHash, after.revisionHash)
      : { from: a.id, to: b.id, messages: await client.runs.diffCalls(a.id, b.id) };
  }
  if (b) {
    const areBranches = !options.raw && a.branchLogIndex !== undefined && b.branchLogIndex !== undefined;
    const messages = areBranches
      ? await client.runs.diff(a.packageId, from, String(to)).catch(unlessOlderStore)
      : undefined;
    return { ...(await client.diffRevisions(a.id, b.id)), messages };
  }
  const { parentRevisionHash } = await client.getRevision(a.id);
  if (!parentRevisionHash) throw usage(`The revision ${short(a.id)} has no parent; name a second revision`);
  return client.diffRevisions(parentRevisionHash, a.id);
}

export async function diff(from: string, to: string | undefined, options: DiffOptions): Promise<void> {
  const result = await withStore(options, (client) => compare(client, from, to, options));
  const { messages, metadata = [], artifacts = [], truncated } = result;
  const lines = messages
    ? messageDiffLines(messages)
    : [...metadata.map(formatDifference), ...describeArtifactChanges({ artifacts })];
  report(options, result, () => lines);
  if (truncated && !messages) note("More differs than is listed.");
  if (lines.length === 0) note(`Their ${messages ? "messages" : "artifacts and metadata"} are the same.`);
  if (lines.length > 0 && options.exitCode) process.exitCode = EXIT.altered;
}

export function describeArtifactChanges({ artifacts }: Pick<RevisionDiff, "artifacts">): string[] {
  return artifacts.flatMap(({ role, change, before, after, differences }) => [
    `${CHANGE_MARKS[change]} artifact ${role}: ${[before, after].flatMap((hash) => (hash ? [short(hash)] : [])).join(" → ")}`,
    ...differences.map((difference) => `    ${formatDifference(difference)}`),
  ]);
}
