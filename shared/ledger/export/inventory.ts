import type { Digest } from "../../base/bytes.ts";
import { writeContainer } from "../../codec/container/write-container.ts";
import { inventoryBlock } from "../../codec/history/inventory.ts";
import { queryAll } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { mayUse } from "../core/caller.ts";
import { partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { putMeasured } from "./export.ts";

/** Writes the signed list of the caller's packages under the blob key `key`. The caller has no say in what it lists. */
export async function exportInventory(store: Store, caller: Caller, key: string): Promise<Digest> {
  const packages: string[] = [];
  for await (const { sk } of queryAll(store.table, { pk: partition.packages }))
    if (mayUse(caller, sk)) packages.push(sk);
  const signing = { kind: "pack" as const, signer: await store.keys.signer(), now: store.now };
  return putMeasured(store, key, writeContainer([inventoryBlock({ storeId: store.id, packages })], signing));
}
