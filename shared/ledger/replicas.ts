import { slices } from "../base/async.ts";
import { defined } from "../base/errors.ts";
import type { History } from "../codec/read-history.ts";
import type { PublicKey } from "../proof/keys.ts";
import { originOf, storeIdIn } from "../proof/seal.ts";
import { lastItem } from "../storage/table.ts";
import type { Caller } from "./caller.ts";
import type { Erasure } from "./erasure.ts";
import { appliedLog } from "./excerpts.ts";
import { getHold } from "./holds.ts";
import { startJob } from "./jobs.ts";
import { itemKey, itemValue, jsonItem, partition } from "./layout.ts";
import type { ReplicaStatus } from "./results.ts";
import type { Store } from "./store.ts";
import { findRecords } from "./stored-records.ts";

/** Sets this store up as a replica of another, whose erasures under these keys then delete content here. No keys ends that. */
export async function setReplicaOf(store: Store, storeId: string, publicKeys: PublicKey[]): Promise<void> {
  await store.table.commit([{ put: jsonItem(itemKey.replicaOf(storeId), { publicKeys }) }]);
}

async function sourceKeys(store: Store, storeId: string): Promise<PublicKey[]> {
  const item = await store.table.get(itemKey.replicaOf(storeId));
  return item ? itemValue<{ publicKeys: PublicKey[] }>(item).publicKeys : [];
}

async function owesErasures(store: Store, packageId: string): Promise<boolean> {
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

/**
 * Notes the erasures in an import that this store must follow, and starts the job that carries them
 * out. They stay noted until then, so neither a crash nor a hold loses one. Returns the job's id.
 */
export async function queueErasures(
  store: Store,
  caller: Caller,
  { packageId, logs, erasures }: History,
): Promise<string | undefined> {
  const { origin, publicKey } = defined(logs.at(-1)).seal;
  const follows =
    erasures.size > 0 && (await sourceKeys(store, defined(storeIdIn(origin, packageId)))).includes(publicKey);
  for (const slice of slices(follows ? [...erasures] : [], 100)) {
    const held = await findRecords(
      store,
      packageId,
      slice.map(([id]) => ({ kind: "artifact" as const, id })),
      { bodies: false },
    );
    const writes = slice
      .filter((_, i) => held[i] && !held[i].erased)
      .map(([bundleHash, { reason, index }]) => ({
        put: jsonItem(itemKey.owedErasure(packageId, bundleHash), {
          bundleHash,
          reason,
          source: { origin, index },
        } satisfies Erasure),
      }));
    if (writes.length > 0) await store.table.commit(writes);
  }
  if (!(await owesErasures(store, packageId)) || (await getHold(store, packageId)).held) return undefined;
  return (await startJob(store, caller, { kind: "erase", packageId, erasures: [] })).jobId;
}
