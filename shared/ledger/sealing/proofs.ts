import { quote, ThreadsealError } from "../../base/errors.ts";
import { fromHex, toHex } from "../../base/platform.ts";
import { checkConsistency, checkInclusion, consistencySpans, inclusionSpans, leafHash } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { originOf } from "../../proof/seal.ts";
import { heldLog, knownRoots } from "../core/excerpts.ts";
import { logSize, noPackage } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { ConsistencyProof, HeldRoot, InclusionProof } from "./results.ts";
import { SealedTree } from "./sealed-tree.ts";
import { lastSeal, sealPackage } from "./sealing.ts";

export async function sealNow(store: Store, packageId: string): Promise<Seal> {
  const seal = await sealPackage(store, packageId);
  if (!seal) throw noPackage(packageId);
  return seal;
}

/** The newest seal, which must cover at least `entries`. */
export async function latestSeal(store: Store, packageId: string, entries = 1): Promise<Seal> {
  const seal = (await lastSeal(store, packageId))?.seal;
  if (seal && seal.size >= entries) return seal;
  const size = await logSize(store.table, packageId);
  if (size === 0) throw noPackage(packageId);
  const cause =
    size < entries ? `has only ${size} entries` : `is not yet sealed up to entry ${entries - 1}; wait, or POST /seals`;
  throw new ThreadsealError("ERR_NOT_FOUND", `The log of ${quote(packageId)} ${cause}`);
}

export async function proveInclusion(store: Store, packageId: string, index: number): Promise<InclusionProof> {
  return proveUnder(store, packageId, await latestSeal(store, packageId, index + 1), index);
}

export async function proveUnder(store: Store, packageId: string, seal: Seal, index: number): Promise<InclusionProof> {
  const tree = new SealedTree(store, packageId, seal);
  const [leaf, hashes] = await Promise.all([tree.line(index), tree.hashes(inclusionSpans(index, seal.size))]);
  if (!checkInclusion(leafHash(leaf), index, seal.size, hashes, fromHex(seal.rootHash))) throw tree.mismatch();
  return { index, leaf, hashes: hashes.map(toHex), seal };
}

/** The root that a sealed log had at an earlier size, and the proof of that. */
export async function provePrefix(
  store: Store,
  packageId: string,
  seal: Seal,
  oldSize: number,
): Promise<{ rootHash: string; hashes: string[] }> {
  const tree = new SealedTree(store, packageId, seal);
  const [oldRoot, ...hashes] = await tree.hashes([{ start: 0, end: oldSize }, ...consistencySpans(oldSize, seal.size)]);
  if (!oldRoot || !checkConsistency(oldSize, oldRoot, seal.size, fromHex(seal.rootHash), hashes)) throw tree.mismatch();
  return { rootHash: toHex(oldRoot), hashes: hashes.map(toHex) };
}

export async function proveConsistency(store: Store, packageId: string, oldSize: number): Promise<ConsistencyProof> {
  const seal = await latestSeal(store, packageId, oldSize);
  return { oldSize, hashes: (await provePrefix(store, packageId, seal, oldSize)).hashes, seal };
}

export async function heldRootOf(
  store: Store,
  { packageId, origin, size }: { packageId: string; origin: string; size: number },
): Promise<HeldRoot> {
  const own = origin === originOf(store.id, packageId) ? (await lastSeal(store, packageId))?.seal : undefined;
  const held = own ?? (await heldLog(store, packageId, origin));
  if (held.size <= size) return { size: held.size, rootHash: held.rootHash || undefined };
  const rootHash = own
    ? (await provePrefix(store, packageId, own, size)).rootHash
    : (await knownRoots(store, packageId, origin, [size])).get(size);
  return { size: held.size, rootHash };
}
