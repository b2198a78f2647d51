// A program is often given its prompt on the command line, and its run's start then holds a copy.
import { listOf, textOf } from "../../calls/dialect.ts";
import { at } from "../../calls/events.ts";
import { RUN_START_ROLE } from "../../calls/run-marks.ts";
import { formatJson } from "../../records/format-json.ts";
import { namedIn } from "../../runs/chain.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { PackageReader } from "../runs/package-reader.ts";
import { readArtifacts } from "./log-records.ts";
import { finderOf, type Holds } from "./spellings.ts";

/** A shorter argument could stand in a prompt by chance. */
const SHORTEST_COPY = 8;

/** The starts of these calls' runs that have an argument which stands in one of the artifacts that are going. */
export async function startsRepeating(
  store: Store,
  packageId: string,
  going: readonly string[],
  calls: readonly { revision: string; model: string }[],
): Promise<string[]> {
  const reader = new PackageReader(store, packageId, await logSize(store.table, packageId));
  const [walked, starts, models] = [new Set<string>(), new Set<string>(), new Set(calls.map(({ model }) => model))];
  for (const { revision } of calls) {
    for (let next: string | null = revision; next && !walked.has(next); ) {
      const link = await reader.link(next);
      walked.add(next);
      for (const start of namedIn([link], RUN_START_ROLE)) if (!going.includes(start)) starts.add(start);
      next = link.revision.parentRevisionHash;
    }
  }
  const finders = new Map<string, Holds[]>();
  for await (const { id, value } of readArtifacts(store, packageId, [...starts])) {
    const words = listOf(at(value?.payload, "command"))
      .slice(1)
      .map((word) => textOf(word).replace(/^--?[\w-]+=/, ""));
    finders.set(id, words.filter((word) => word.trim().length >= SHORTEST_COPY && !models.has(word)).map(finderOf));
  }
  const repeating = new Set<string>();
  for await (const { value } of readArtifacts(store, packageId, finders.size > 0 ? going : [])) {
    const text = formatJson(at(value?.payload, "body") ?? value?.payload ?? null);
    for (const [id, each] of finders) if (each.some((holds) => holds(text))) repeating.add(id);
  }
  return [...repeating];
}
