// An import's entry says for good that its key was trusted. A later `distrust` entry takes that back.

import { mapBounded } from "../../base/async.ts";
import { quote } from "../../base/errors.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { fingerprintOf, keysFor } from "../../proof/keys.ts";
import type { Write } from "../../storage/table.ts";
import { queryAll } from "../../storage/table.ts";
import type { Excerpt } from "../core/excerpts.ts";
import { listExcerpts, sealOfExcerpt } from "../core/excerpts.ts";
import { itemKey, itemValue, jsonItem, partition, storeDamaged } from "../core/layout.ts";
import { entryAt } from "../core/log-reader.ts";
import type { Page, PageRequest } from "../core/paging.ts";
import { readPartition, toPage } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import type { HeldUnderKey } from "./results.ts";
import type { Removal } from "./trust.ts";
import { removedKeys, trustedKeys } from "./trust.ts";

/** A withdrawal item's value: the package's newest `distrust` entry for one key. */
export interface Withdrawal {
  index: number;
  removalId?: string;
}

export async function withdrawalsIn(store: Store, packageId: string): Promise<Map<PublicKey, Withdrawal>> {
  const withdrawals = new Map<PublicKey, Withdrawal>();
  for await (const item of queryAll(store.table, { pk: partition.withdrawals(packageId) })) {
    const withdrawal = itemValue<Withdrawal>(item);
    const entry = await entryAt(store.table, packageId, withdrawal.index);
    if (entry?.kind !== "distrust" || entry.id !== item.sk)
      throw storeDamaged(`The note that ${quote(packageId)} no longer trusts a key does not match the log`);
    withdrawals.set(item.sk, withdrawal);
  }
  return withdrawals;
}

function isLogged(removal: Partial<Removal>, withdrawal: Withdrawal | undefined): boolean {
  return withdrawal !== undefined && withdrawal.removalId === removal.removalId;
}

/**
 * Enters the removal of any key that the package has history under, or is about to have. Removing a key cannot write
 * to every package at once, so each catches up before it is exported or imported into.
 */
export async function logWithdrawals(
  store: Store,
  packageId: string,
  coming: readonly PublicKey[] = [],
): Promise<void> {
  const removed = await removedKeys(store);
  if (removed.size === 0) return;
  const used = new Set(coming);
  for await (const excerpt of listExcerpts(store, packageId)) used.add(sealOfExcerpt(excerpt).publicKey);
  for (const [publicKey, removal] of removed) {
    if (!used.has(publicKey)) continue;
    const [key, { removalId, removedBy = "admin" }] = [itemKey.withdrawal(packageId, publicKey), removal];
    await store.log.append(packageId, removedBy, async () => {
      const item = await store.table.get(key);
      const writes = (index: number): Write[] => [
        { put: jsonItem(key, { index, removalId } satisfies Withdrawal), if: item ? { value: item.value } : "absent" },
      ];
      const isDone = isLogged(removal, item && itemValue<Withdrawal>(item));
      return { changes: isDone ? [] : [{ entry: { kind: "distrust" as const, id: publicKey }, writes }], result() {} };
    });
  }
}

/** Gives a test of whether the store stands behind an imported log today. */
export async function vouchingIn(
  store: Store,
  packageId: string,
): Promise<(excerpt: Excerpt & { index: number }) => Promise<boolean>> {
  const [trusted, removed, withdrawals] = await Promise.all([
    trustedKeys(store).then((keys) => keysFor(packageId, keys)),
    removedKeys(store),
    withdrawalsIn(store, packageId),
  ]);
  return async (excerpt) => {
    const { publicKey } = sealOfExcerpt(excerpt);
    if (trusted.includes(publicKey)) return true;
    const [removal, withdrawal] = [removed.get(publicKey), withdrawals.get(publicKey)];
    if ((removal && !isLogged(removal, withdrawal)) || Number(withdrawal?.index) > excerpt.index) return false;
    const entry = await entryAt(store.table, packageId, excerpt.index);
    return entry?.kind === "import" && entry.trusted;
  };
}

/** The imported logs under a key. A page covers `limit` packages, and so may be empty. */
export async function listHeldUnder(
  store: Store,
  fingerprint: string,
  request: PageRequest,
): Promise<Page<HeldUnderKey>> {
  const { items, nextCursor } = toPage(await readPartition(store, partition.packages, request));
  const held = await mapBounded(items, 16, async ({ sk: packageId }) => {
    const byOrigin = new Map<string, HeldUnderKey>();
    for await (const excerpt of listExcerpts(store, packageId)) {
      const { origin, size, publicKey } = sealOfExcerpt(excerpt);
      if (fingerprintOf(publicKey) === fingerprint) byOrigin.set(origin, { packageId, origin, size, publicKey });
    }
    return [...byOrigin.values()];
  });
  return { items: held.flat(), nextCursor };
}
