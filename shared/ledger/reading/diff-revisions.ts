import { slices } from "../../base/async.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import type { Bundle } from "../../records/artifact.ts";
import { DiffBudget, type Difference, diffJson, diffReferences, type RoleChange } from "../../records/diff.ts";
import type { Json } from "../../records/json.ts";
import type { Caller } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import { findRecords, getRecord, loadRecord } from "../core/stored-records.ts";
import type { RevisionDiff } from "./results.ts";

/** One comparison reads no more content than this. */
const MOST_BYTES_COMPARED = 64 * MiB;

/** The fields that differ inside each pair of artifacts; none where a side is absent. */
export async function diffArtifacts(
  store: Store,
  packages: { before: string; after: string },
  changes: readonly RoleChange[],
  budget: DiffBudget,
): Promise<Difference[][]> {
  const lists: Difference[][] = [];
  let bytes = 0;
  for (const slice of slices(changes, 100)) {
    const pairs = slice.filter(({ before, after }) => before && after && !budget.truncated);
    const side = (name: "before" | "after") =>
      findRecords(
        store,
        packages[name],
        pairs.map((pair) => ({ kind: "artifact" as const, id: String(pair[name]) })),
      );
    const [befores, afters] = await Promise.all([side("before"), side("after")]);
    for (const change of slice) {
      const [before, after] = [befores[pairs.indexOf(change)], afters[pairs.indexOf(change)]];
      for (const record of [before, after]) bytes += record?.size ?? record?.body?.length ?? 0;
      if (bytes > MOST_BYTES_COMPARED) budget.truncated = true;
      if (!before || !after || before.erased || after.erased || budget.truncated) {
        lists.push([]);
        continue;
      }
      const [a, b] = await Promise.all([loadRecord(store, before), loadRecord(store, after)]);
      lists.push(diffJson(a.value satisfies Bundle as Json, b.value as Json, "", budget));
    }
  }
  return lists;
}

export async function diffRevisions(store: Store, caller: Caller, from: string, to: string): Promise<RevisionDiff> {
  const [a, b] = await Promise.all([
    getRecord(store, caller, "revision", from),
    getRecord(store, caller, "revision", to),
  ]);
  const budget = new DiffBudget();
  const metadata = diffJson(a.value.metadata, b.value.metadata, "metadata", budget);
  const all = diffReferences(a.value.artifacts, b.value.artifacts);
  const changes = all.slice(0, LIMITS.differences);
  const lists = await diffArtifacts(store, { before: a.packageId, after: b.packageId }, changes, budget);
  const artifacts = changes.map((change, i): RevisionDiff["artifacts"][number] => ({
    ...change,
    change: !change.before ? "added" : !change.after ? "removed" : "changed",
    differences: lists[i] ?? [],
  }));
  return { from, to, metadata, artifacts, truncated: budget.truncated || changes.length < all.length };
}
