// The anchors that travel with a package: its own, made for each export, and those that came in with imports.

import { mapBounded } from "../../base/async.ts";
import { hasCode } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { NewBlock } from "../../codec/container/file.ts";
import type { AnchorPart } from "../../codec/history/anchors.ts";
import { anchorBlock, MOST_ANCHORS, openAnchor } from "../../codec/history/anchors.ts";
import type { History } from "../../codec/history/read-history.ts";
import type { Seal } from "../../proof/seal.ts";
import { ANCHOR_LOG, openSeal } from "../../proof/seal.ts";
import { canonicalJson } from "../../records/json.ts";
import type { Item } from "../../storage/table.ts";
import { lastItem, queryAll, queryPages } from "../../storage/table.ts";
import { listExcerpts, sealOfExcerpt } from "../core/excerpts.ts";
import { itemValue, jsonItem, ordinal, partition, storeDamaged } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { proveUnder } from "../sealing/proofs.ts";
import type { Attestation } from "./attesters.ts";
import type { AnchoredSeal } from "./log-of-seals.ts";
import { openLeaf, proveExtends } from "./log-of-seals.ts";
import { allAttesters } from "./settings.ts";

/** For each attester, the package's newest seal that it has covered, under the first checkpoint that did. */
async function ownAnchor(store: Store, packageId: string, seal: Seal, attesterId: string): Promise<AnchorPart[]> {
  const [{ table }, pk] = [store, partition.attestations(attesterId)];
  const last = await lastItem(table, pk);
  if (!last) return [];
  const range = {
    pk: partition.anchoredSeals(packageId),
    to: ordinal(Number(last.sk) - 1),
    descending: true,
    limit: 2,
  };
  for await (const items of queryPages(table, range)) {
    // A round may have anchored a newer seal since this export took its own.
    const item = items.find((each) => itemValue<AnchoredSeal>(each).size <= seal.size);
    if (!item) continue;
    const index = Number(item.sk);
    const [first = last] = (await table.query({ pk, from: ordinal(index + 1), limit: 1 })).items;
    const place = await placeOf(store, first, index).catch((error: unknown) =>
      hasCode(error, "ERR_STORE_DAMAGED") ? undefined : Promise.reject(error),
    );
    return place ? [{ ...place, log: seal, consistency: await proveExtends(store, packageId, seal, place.seal) }] : [];
  }
  return [];
}

async function placeOf(store: Store, attested: Item, index: number) {
  const attestation = itemValue<Attestation>(attested);
  const { leaf, hashes } = await proveUnder(store, ANCHOR_LOG, checkpointOf(attestation), index);
  return { ...attestation, seal: openLeaf({ index, line: leaf }).seal, index, inclusion: hashes };
}

export function checkpointOf({ checkpoint }: Attestation): Seal {
  const isShaped = typeof checkpoint?.note === "string" && /^[0-9a-f]{64}$/.test(checkpoint.publicKey);
  const seal = isShaped ? openSeal(checkpoint.note, checkpoint.publicKey) : undefined;
  if (!seal) throw storeDamaged("An anchored checkpoint does not match its signature");
  return seal;
}

function soundBlock(read: () => AnchorPart, seals: readonly Seal[]): NewBlock[] {
  try {
    const block = anchorBlock(read());
    openAnchor(block.data, seals);
    return [block];
  } catch {
    return [];
  }
}

/**
 * The anchors for an export under `seal` that carries these imported seals. A damaged one is left out, for `audit` to
 * name: nothing can repair it, and it must not stop every backup. A package that contradicts its anchor does stop its own.
 */
export async function anchorBlocks(
  store: Store,
  packageId: string,
  seal: Seal,
  sources: readonly Seal[],
): Promise<NewBlock[]> {
  const own = await mapBounded(await allAttesters(store), 4, ({ attesterId }) =>
    ownAnchor(store, packageId, seal, attesterId),
  );
  const blocks = own.flat().flatMap((part) => soundBlock(() => part, [seal]));
  const range = { pk: partition.importedAnchors(packageId), descending: true };
  for await (const item of sources.length > 0 ? queryAll(store.table, range) : []) {
    if (blocks.length >= MOST_ANCHORS) break;
    blocks.push(...soundBlock(() => itemValue(item), sources));
  }
  return blocks.slice(0, MOST_ANCHORS);
}

async function importedSeals(store: Store, packageId: string): Promise<Seal[]> {
  const seals: Seal[] = [];
  for await (const excerpt of listExcerpts(store, packageId)) seals.push(sealOfExcerpt(excerpt));
  return seals;
}

export async function checkImportedAnchors(store: Store, packageId: string): Promise<void> {
  let seals: Seal[] | undefined;
  for await (const item of queryAll(store.table, { pk: partition.importedAnchors(packageId) })) {
    seals ??= await importedSeals(store, packageId);
    if (soundBlock(() => itemValue(item), seals).length === 0) throw storeDamaged("An imported anchor is damaged");
  }
}

/** Keeps an import's anchors. One that every increment repeats is kept once, with the first log that it came with. */
export async function keepAnchors(store: Store, { packageId, anchors }: History): Promise<void> {
  if (anchors.length === 0) return;
  const held = await importedSeals(store, packageId);
  for (const { size, ...part } of anchors) {
    if (!held.some((seal) => seal.origin === part.log.origin && seal.size === part.log.size)) continue;
    const name = sha256Hex(
      canonicalJson([part.seal, part.checkpoint, part.timestamp ?? null, part.cosignature ?? null]),
    );
    const key = { pk: partition.importedAnchors(packageId), sk: `${ordinal(size)}#${name}` };
    await store.table.commit([{ put: jsonItem(key, part), if: "absent" }]);
  }
}
