import { slices } from "../../base/async.ts";
import { quote } from "../../base/errors.ts";
import { fromBase64, toBase64, toHex, toUtf8 } from "../../base/platform.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { foldHashes, GrowingTree, type Hash, leafHash, subtreesOf } from "../../proof/merkle.ts";
import { openSeal, originOf, type Seal, signSeal } from "../../proof/seal.ts";
import { type Item, lastItem, TABLE_LIMITS, type Write } from "../../storage/table.ts";
import { blobKey, itemKey, itemValue, jsonItem, packageFolder, partition, storeDamaged } from "../core/layout.ts";
import { logSize, readLog } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";

/** Subtrees of this level and above are stored. Lower ones are recomputed from at most 64 entries. */
export const STORED_LEVEL = 6;

/** A seal item's value. Seals are numbered from 0 in each package. */
interface SealItem {
  note: string;
  publicKey: PublicKey;
  /** The tree's right edge in base64, from which the next seal grows. */
  edge: string[];
  sealedAt: string;
}

export interface StoredSeal {
  sequence: number;
  seal: Seal;
  edge: Hash[];
  sealedAt: string;
}

/** Checks that one of this store's keys signed the item, for this package, over the tree hashes stored with it. */
export function openSealItem(store: Store, packageId: string, item: Item, ownKeys: readonly PublicKey[]): StoredSeal {
  const { note, publicKey, edge: encodedEdge, sealedAt } = itemValue<SealItem>(item);
  const sequence = Number(item.sk);
  const fault = (cause: string): Error => storeDamaged(`Seal ${sequence} of ${quote(packageId)} ${cause}`);
  if (!ownKeys.includes(publicKey)) throw fault("is not under one of this store's keys");
  const seal = openSeal(String(note), publicKey);
  if (seal?.origin !== originOf(store.id, packageId)) throw fault("does not match its signature");
  const edge = Array.isArray(encodedEdge) ? encodedEdge.map((hash) => fromBase64(String(hash))) : [];
  const shaped =
    edge.length === subtreesOf({ start: 0, end: seal.size }).length && edge.every((hash) => hash.length === 32);
  if (!shaped || toHex(foldHashes(edge)) !== seal.rootHash) throw fault("does not match its stored tree hashes");
  return { sequence, seal, edge, sealedAt };
}

/** The package's newest seal, checked. Throws if a copy shows that the table has lost a later one. */
export async function lastSeal(store: Store, packageId: string): Promise<StoredSeal | undefined> {
  const [item, ownKeys] = await Promise.all([
    lastItem(store.table, partition.seals(packageId)),
    store.keys.publicKeys(),
  ]);
  const next = item ? Number(item.sk) + 1 : 0;
  if ((await store.blobs.size(blobKey.sealCopy(packageFolder(packageId), next))) !== undefined) {
    // A copy is written after its item, so the item is there unless it was removed.
    if (await store.table.get(itemKey.seal(packageId, next))) return lastSeal(store, packageId);
    throw storeDamaged(
      `Seal ${next} of ${quote(packageId)} is among the copies but not in the table: the table was rolled back`,
    );
  }
  return item && openSealItem(store, packageId, item, ownKeys);
}

/**
 * Seals whatever the log has gained, with one signature, reading only the new entries.
 * Safe to repeat and to run concurrently. Returns undefined for a package that does not exist.
 * It signs nothing if a seal already covers `enough` entries, which by default is all that there are now.
 */
export async function sealPackage(store: Store, packageId: string, enough?: number): Promise<Seal | undefined> {
  const signer = await store.keys.signer();
  let wanted = enough;
  for (;;) {
    const last = await lastSeal(store, packageId);
    const size = await logSize(store.table, packageId);
    wanted ??= size;
    if (size < (last?.seal.size ?? 0)) {
      throw storeDamaged(`The log of ${quote(packageId)} has ${size} entries, but ${last?.seal.size} were sealed`);
    }
    if (size === 0) return undefined;
    // The sealer before may have died between its item and its copy. Copies must have no gap.
    if (last && (await store.blobs.size(copyKey(packageId, last))) === undefined)
      await writeCopy(store, packageId, last);
    if (last && last.seal.size >= wanted && last.seal.publicKey === signer.publicKey) return last.seal;

    const tree = new GrowingTree(last?.seal.size, last?.edge);
    await extendTree(store, packageId, tree, size);
    const seal = await signSeal(originOf(store.id, packageId), size, tree.root(), signer);
    const sequence = last ? last.sequence + 1 : 0;
    const value: SealItem = {
      note: seal.note,
      publicKey: seal.publicKey,
      edge: tree.edge.map(toBase64),
      sealedAt: store.now(),
    };
    const failed = await store.table.commit([
      { put: jsonItem(itemKey.seal(packageId, sequence), value), if: "absent" },
    ]);
    if (failed.length > 0) continue;
    await writeCopy(store, packageId, { sequence, seal });
    return seal;
  }
}

/** Subtree hashes follow from the log alone, so sealers that race write the same values. */
async function extendTree(store: Store, packageId: string, tree: GrowingTree, size: number): Promise<void> {
  for await (const lines of readLog(store.table, packageId, tree.size, size)) {
    const writes: Write[] = [];
    for (const { line } of lines) {
      tree.append(leafHash(line), 0, (subtree, hash) => {
        if (subtree.level >= STORED_LEVEL)
          writes.push({ put: { ...itemKey.subtree(packageId, subtree), value: toBase64(hash) } });
      });
    }
    await Promise.all([...slices(writes, TABLE_LIMITS.commitWrites)].map((slice) => store.table.commit(slice)));
  }
}

function copyKey(packageId: string, { sequence }: { sequence: number }): string {
  return blobKey.sealCopy(packageFolder(packageId), sequence);
}

/** A copy is the bare signed note, so that other tools can check it as it is. */
function writeCopy(store: Store, packageId: string, stored: { sequence: number; seal: Seal }): Promise<void> {
  return store.blobs.put(copyKey(packageId, stored), [toUtf8(stored.seal.note)]);
}
