import { slices } from "../../base/async.ts";
import { defined } from "../../base/errors.ts";
import type { History } from "../../codec/history/read-history.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { originOf, storeIdIn } from "../../proof/seal.ts";
import { lastItem } from "../../storage/table.ts";
import { appliedLog } from "../core/excerpts.ts";
import { itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import type { Erasure } from "../erasure/erasure.ts";
import { getHold } from "../erasure/holds.ts";
import type { ReplicaStatus } from "./results.ts";

/** Sets this store up as a replica of another, whose erasures under these keys then delete content here. No keys ends that. */
export async function setReplicaOf(store: Store, storeId: string, publicKeys: PublicKey[]): Promise<void> {
  await store.table.commit([{ put: jsonItem(itemKey.replicaOf(storeId), { publicKeys }) }]);
}

async function sourceKeys(store: Store, storeId: string): Promise<PublicKey[]> {
  const item = await store.table.get(itemKey.replicaOf(storeId));
  return item ? itemValue<{ publicKeys: PublicKey[] }>(item).publicKeys : [];
}

export async function owesErasures(store: Store, packageId: string): Promise<boolean> {
  return (await lastItem(store.table, partition.owedErasures(packageId))) !== undefined;
}

export async function replicaStatus(store: Store, packageId: string, storeId: string): Promise<ReplicaStatus> {
  const [applied, owed, hold] = await Promise.all([
    appliedLog(store, packageId, originOf(storeId, packageId)),
    owesErasures(store, packageId),
    getHold(store, packageId),
  ]);
  return { size: applied.size, rootHash: applied.rootHash, owesErasures: owed, hold };
}

/** Notes the erasures in an import that this store must follow. They stay noted until done, so neither a crash nor a hold loses one. */
export async function noteErasures(store: Store, { packageId, logs, erasures, restored }: History): Promise<void> {
  const { origin, publicKey } = defined(logs.at(-1)).seal;
  const follows =
    erasures.size + restored.size > 0 &&
    (await sourceKeys(store, defined(storeIdIn(origin, packageId)))).includes(publicKey);
  // An erasure that a hold has delayed is owed no more once the source has stored the artifact again. Only an erasure may delete its note.
  const keys = (follows ? [...restored.keys()] : [])
    .filter((id) => !erasures.has(id))
    .map((id) => itemKey.owedErasure(packageId, id));
  for (const item of await store.table.getMany(keys, { bodies: false }))
    if (item) await store.table.commit([{ put: jsonItem(item, { ...itemValue<Erasure>(item), isVoid: true }) }]);
  for (const slice of slices(follows ? [...erasures] : [], 100)) {
    const held = await findRecords(
      store,
      packageId,
      slice.map(([id]) => ({ kind: "artifact" as const, id })),
      { bodies: false },
    );
    const writes = slice
      .filter((_, i) => held[i] && !held[i].erased)
      .map(([bundleHash, { reason, mayReturn, index }]) => ({
        put: jsonItem(itemKey.owedErasure(packageId, bundleHash), {
          bundleHash,
          reason,
          mayReturn: mayReturn || undefined,
          source: { origin, index },
        } satisfies Erasure),
      }));
    if (writes.length > 0) await store.table.commit(writes);
  }
}
