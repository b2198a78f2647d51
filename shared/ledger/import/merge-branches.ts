import { defined, hasCode } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { utf8Length } from "../../base/platform.ts";
import type { History } from "../../codec/history/read-history.ts";
import { storeIdIn } from "../../proof/seal.ts";
import type { Citation } from "../../records/entry.ts";
import { findBranch } from "../core/branches.ts";
import type { Caller } from "../core/caller.ts";
import { commitRecords } from "../core/commit.ts";
import { appliedLog } from "../core/excerpts.ts";
import { itemKey, jsonItem } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { findRecord, getRecord, type LoadedRecord } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import type { ImportResult } from "./results.ts";

type Merged = ImportResult["branches"][number];

export interface MergePosition {
  done: number;
  merged: Merged[];
}

/** A job's result must fit one table item, so it lists only some, and the diverged first. */
function mostTelling(merged: readonly Merged[]): Merged[] {
  return merged.toSorted((a, b) => Number(b.outcome === "diverged") - Number(a.outcome === "diverged")).slice(0, 200);
}

/**
 * Brings the source's branches in. A branch only moves forward; one that has diverged is kept as
 * `<name>@<source store>`. Moves that an earlier import applied are not applied again.
 */
export async function mergeBranches(
  store: Store,
  caller: Caller,
  history: History,
  turn: Turn<MergePosition>,
): Promise<Merged[]> {
  const { packageId } = history;
  const { origin, size, rootHash } = defined(history.logs.at(-1)).seal;
  const sourceId = defined(storeIdIn(origin, packageId));
  const applied = (await appliedLog(store, packageId, origin)).size;

  async function isAncestor(ancestor: string, of: string): Promise<boolean> {
    // A parent is always earlier in the log than its child, which bounds the walk.
    const { index } = await findRecord(store, caller, "revision", ancestor);
    for (let next: string | null = of; next; ) {
      if (next === ancestor) return true;
      const record: LoadedRecord<"revision"> = await getRecord(store, caller, "revision", next);
      next = record.index > index ? record.value.parentRevisionHash : null;
    }
    return false;
  }

  async function merge(name: string, to: string, source: Citation): Promise<Pick<Merged, "outcome" | "keptAs">> {
    const move = (branch: string, expected: string | null) =>
      commitRecords(store, caller, {
        packageId,
        records: [],
        move: { name: branch, to, expected: [expected], source },
      });
    const head = (await findBranch(store, packageId, name))?.revisionHash ?? null;
    try {
      if (head && (await isAncestor(to, head))) return { outcome: "unchanged" };
      if (!head || (await isAncestor(head, to))) {
        await move(name, head);
        return { outcome: head ? "advanced" : "created" };
      }
      // Someone may have built on the kept branch too, so it gets the same care, under a longer name if need be.
      const keptAs = nameFor(name, sourceId, to);
      return { outcome: "diverged", keptAs: (await merge(keptAs, to, source)).keptAs ?? keptAs };
    } catch (error) {
      if (hasCode(error, "ERR_BRANCH_CONFLICT")) return merge(name, to, source);
      throw error;
    }
  }

  const { done = 0, merged = [] } = turn.position ?? {};
  for (const [i, { id: name, to, index }] of [...history.branches.values()].slice(done).entries()) {
    if (i > 0 && turn.isDue()) await turn.save({ done: done + i, merged: mostTelling(merged) });
    const outcome = index < applied ? { outcome: "unchanged" as const } : await merge(name, to, { origin, index });
    merged.push({ name, revisionHash: to, ...outcome });
  }
  const isComplete = history.scope === "whole" || history.base !== undefined;
  if (isComplete && size > applied)
    await store.table.commit([{ put: jsonItem(itemKey.applied(packageId, sourceId), { size, rootHash }) }]);
  return mostTelling(merged);
}

function nameFor(name: string, sourceId: string, to: string): string {
  const source = `@${sourceId.slice(0, 8)}`;
  const suffix = name.endsWith(source) ? `@${to.slice(0, 12)}` : source;
  const characters = [...name];
  while (utf8Length(characters.join("") + suffix) > LIMITS.branchNameBytes) characters.shift();
  return characters.join("") + suffix;
}
