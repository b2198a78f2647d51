import { lastItem } from "../../storage/table.ts";
import { itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { openSealItem, sealPackage } from "./sealing.ts";

export type SealOutcome = { state: "sealed" | "covered" } | { state: "early"; waitMs: number };

/**
 * Sees that the entry at `index` gets sealed, with at most one signature for the package in any
 * interval, however many sealers run. `early` means: ask again after the wait.
 */
export async function sealWhenDue(
  store: Store,
  packageId: string,
  index: number,
  intervalMs: number,
): Promise<SealOutcome> {
  const key = itemKey.sealTurn(packageId);
  const [last, turn, ownKeys] = await Promise.all([
    lastItem(store.table, partition.seals(packageId)),
    store.table.get(key),
    store.keys.publicKeys(),
  ]);
  if (last && openSealItem(store, packageId, last, ownKeys).seal.size > index) {
    // Signs nothing. It writes the seal's copy, in case the sealer that made it died first.
    await sealPackage(store, packageId, index + 1);
    return { state: "covered" };
  }
  const now = Date.parse(store.now());
  const sinceTurn = turn ? now - itemValue<{ at: number }>(turn).at : intervalMs;
  // A turn far in the future comes from a wrong clock, and must not stop the sealing.
  if (Math.abs(sinceTurn) < intervalMs) return { state: "early", waitMs: intervalMs - sinceTurn };
  const lost = await store.table.commit([
    { put: jsonItem(key, { at: now }), if: turn ? { value: turn.value } : "absent" },
  ]);
  if (lost.length > 0) return { state: "early", waitMs: intervalMs };
  await sealPackage(store, packageId, index + 1);
  return { state: "sealed" };
}
