import { randomUUID } from "node:crypto";
import { slices } from "../../base/async.ts";
import { queryAll, TABLE_LIMITS, type Write } from "../../storage/table.ts";
import { itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";

/** A window item's value. */
export interface Window {
  /** The log index up to which it is filled. */
  next: number;
  pages: number;
  /** When the earliest call with any text in it was stored, so that expiry can tell which windows to drop. */
  since?: string;
}

/** Drops the index, or only the windows with a call that was stored by `upTo`. Call it after the content has gone. */
export async function dropTextIndex({ table }: Store, packageId: string, upTo?: string): Promise<void> {
  // A search that read the content before it went can now no longer save what it made of it.
  await table.commit([{ put: jsonItem(itemKey.indexEpoch(packageId), { mark: randomUUID() }) }]);
  for await (const item of queryAll(table, { pk: partition.indexWindows(packageId) })) {
    const { since } = itemValue<Window>(item);
    if (upTo !== undefined && !(since !== undefined && since <= upTo)) continue;
    const writes: Write[] = [];
    for await (const { pk, sk } of queryAll(table, {
      pk: partition.indexPages(packageId),
      from: `${item.sk}#`,
      to: `${item.sk}$`,
    }))
      writes.push({ delete: { pk, sk } });
    for (const some of slices([...writes, { delete: item }], TABLE_LIMITS.commitWrites)) await table.commit(some);
  }
}
