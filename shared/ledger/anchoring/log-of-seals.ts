// The store's one log whose leaves are its packages' seals. It is stored, sealed and proved as a package's log is.

import { mapBounded } from "../../base/async.ts";
import { hasCode, quote } from "../../base/errors.ts";
import { sealLine } from "../../codec/history/parts.ts";
import type { Seal } from "../../proof/seal.ts";
import { ANCHOR_LOG, openSeal } from "../../proof/seal.ts";
import type { Item } from "../../storage/table.ts";
import { lastItem, queryPages, TABLE_LIMITS } from "../../storage/table.ts";
import { itemKey, itemValue, jsonItem, ordinal, partition, storeDamaged } from "../core/layout.ts";
import type { LogLine } from "../core/log-reader.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { provePrefix } from "../sealing/proofs.ts";
import { sealPackage } from "../sealing/sealing.ts";
import type { AnchorStatus } from "./results.ts";

const MOST_PROBLEMS = 20;

/** An anchored seal's item's value. Its sort key is the leaf's index. */
export interface AnchoredSeal {
  size: number;
  rootHash: string;
}

/** Throws unless the package's log, as it is sealed now, starts with what was anchored. Gives the proof of that. */
export async function proveExtends(
  store: Store,
  packageId: string,
  seal: Seal | undefined,
  anchored: AnchoredSeal,
): Promise<string[]> {
  const prefix =
    seal && anchored.size <= seal.size ? await provePrefix(store, packageId, seal, anchored.size) : undefined;
  if (prefix?.rootHash === anchored.rootHash) return prefix.hashes;
  throw storeDamaged(
    `The log of ${quote(packageId)} does not extend its seal that was anchored at ${anchored.size} entries: it was rolled back or rewritten`,
  );
}

/** Seals each package, and appends the seals that are new. Gives the packages that it had to leave out. */
export async function appendNewSeals(store: Store): Promise<AnchorStatus["problems"]> {
  const problems = new Map<string, string>();
  async function newSealOf({ sk: packageId }: Item): Promise<{ packageId: string; seal: Seal }[]> {
    try {
      // Read first, so that a seal which another round anchors meanwhile is not taken for a rollback.
      const item = await lastItem(store.table, partition.anchoredSeals(packageId));
      const [anchored, seal] = [item && itemValue<AnchoredSeal>(item), await sealPackage(store, packageId)];
      if (anchored && anchored.rootHash === seal?.rootHash) return [];
      if (anchored) await proveExtends(store, packageId, seal, anchored);
      return seal ? [{ packageId, seal }] : [];
    } catch (error) {
      if (!hasCode(error, "ERR_STORE_DAMAGED")) throw error;
      if (problems.size < MOST_PROBLEMS) problems.set(packageId, error.message);
      return [];
    }
  }

  for await (const packages of queryPages(store.table, {
    pk: partition.packages,
    limit: TABLE_LIMITS.commitWrites - 1,
  })) {
    for (let isIn = false; !isIn; ) {
      // The slot is chosen before the reads, so winning it shows that no other round has appended since.
      const size = await logSize(store.table, ANCHOR_LOG);
      const found = (await mapBounded(packages, 16, newSealOf)).flat();
      const lists = found.map(({ packageId, seal: { size: entries, rootHash } }, i) => {
        const key = { pk: partition.anchoredSeals(packageId), sk: ordinal(size + i) };
        return { put: jsonItem(key, { size: entries, rootHash } satisfies AnchoredSeal) };
      });
      const slot = { ...itemKey.log(ANCHOR_LOG, size), value: found.map(({ seal }) => sealLine(seal)).join("\n") };
      isIn = found.length === 0 || (await store.table.commit([{ put: slot, if: "absent" }, ...lists])).length === 0;
    }
  }
  return [...problems].map(([packageId, message]) => ({ packageId, message }));
}

/** The seal that a leaf holds, and its package. */
export function openLeaf({ index, line }: LogLine): { packageId: string; seal: Seal } {
  const { note, publicKey } = itemValue<Seal>({ pk: partition.log(ANCHOR_LOG), sk: ordinal(index), value: line });
  const seal = /^[0-9a-f]{64}$/.test(publicKey) ? openSeal(String(note), publicKey) : undefined;
  if (!seal) throw storeDamaged(`Anchored seal ${index} does not match its signature`);
  return { packageId: decodeURIComponent(seal.origin.slice(seal.origin.lastIndexOf("/") + 1)), seal };
}
