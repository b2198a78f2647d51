// The adapters that a function runs on. Each entry point picks its own, so that it bundles no client that it never uses.
import { once } from "../../shared/base/async.ts";
import { openStore, type Store, type VectorSupport } from "../../shared/ledger/core/store.ts";
import { DynamoTable } from "../../shared/storage/aws/dynamo-table.ts";
import type { Storage } from "../../shared/storage/storage.ts";
import { withoutAccess } from "../../shared/storage/storage.ts";
import type { Table } from "../../shared/storage/table.ts";
import { setting } from "./settings.ts";

type Parts = Partial<Omit<Storage, "table">> & { vectors?: (table: Table) => VectorSupport };

/** Opens the store on first use, and keeps it for the life of the instance. */
export function storeOn({ blobs, keys, queue, vectors }: Parts): () => Promise<Store> {
  const table = new DynamoTable(setting("THREADSEAL_TABLE"));
  return once(() =>
    openStore(
      {
        table,
        blobs: blobs ?? withoutAccess("blobs"),
        keys: keys ?? withoutAccess("keys"),
        queue: queue ?? withoutAccess("queue"),
      },
      { deployedTrust: JSON.parse(setting("THREADSEAL_TRUSTED_KEYS")), vectors: vectors?.(table) },
    ),
  );
}
