// A branch's item only repeats what the log says, so readers hold it against the log. Writers need not: their move names its start.

import { mapBounded } from "../../base/async.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import type { Branch } from "../../records/branch.ts";
import type { Item } from "../../storage/table.ts";
import type { BranchHead } from "../core/branches.ts";
import { presentBranch } from "../core/branches.ts";
import { itemKey, itemValue, partition, storeDamaged } from "../core/layout.ts";
import { entryAt, entryOf, logSize, readLog } from "../core/log-reader.ts";
import type { Page, PageRequest } from "../core/paging.ts";
import { readPartition, toPage } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import { MAX_SCANNED_ENTRIES } from "./listing.ts";

function notAsLogged(name: string): Error {
  return storeDamaged(`The branch ${quote(name)} is not where the log last moved it`);
}

async function loggedBranch(store: Store, packageId: string, item: Item): Promise<Branch> {
  const { revisionHash, index, updatedAt } = itemValue<BranchHead>(item);
  const entry = await entryAt(store.table, packageId, index);
  if (entry?.kind !== "branch" || entry.id !== item.sk || entry.to !== revisionHash || entry.time !== updatedAt)
    throw notAsLogged(item.sk);
  return presentBranch(packageId, item);
}

export async function getBranch(store: Store, packageId: string, name: string): Promise<Branch> {
  const item = await store.table.get(itemKey.branch(packageId, name));
  if (item) return loggedBranch(store, packageId, item);
  throw new ThreadsealError("ERR_NOT_FOUND", `There is no branch ${quote(name)} in the package ${quote(packageId)}`);
}

export async function listBranches(store: Store, packageId: string, request: PageRequest): Promise<Page<Branch>> {
  const { items, nextCursor } = toPage(await readPartition(store, partition.branches(packageId), request));
  return { items: await mapBounded(items, 32, (item) => loggedBranch(store, packageId, item)), nextCursor };
}

/** Also looks through the entries after the head's, as far as a request may, in case an earlier head was put back. */
export async function latestHead(store: Store, packageId: string, name: string): Promise<BranchHead | undefined> {
  // The size is read first, so a move that lands meanwhile is either in the item or beyond the search.
  const size = await logSize(store.table, packageId);
  const item = await store.table.get(itemKey.branch(packageId, name));
  if (!item) return undefined;
  await loggedBranch(store, packageId, item);
  const head = itemValue<BranchHead>(item);
  const end = Math.min(size, head.index + MAX_SCANNED_ENTRIES);
  for await (const lines of readLog(store.table, packageId, head.index + 1, end)) {
    const moves = lines.filter(({ line }) => line.includes('"kind":"branch"'));
    if (moves.some((line) => entryOf(packageId, line)?.id === name)) throw notAsLogged(name);
  }
  return head;
}
