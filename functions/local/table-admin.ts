import type { Context } from "aws-lambda";
import { once } from "../../shared/base/async.ts";
import { messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { LOCAL_CALLER } from "../../shared/ledger/core/caller.ts";
import { openStore } from "../../shared/ledger/core/store.ts";
import { DynamoTable } from "../../shared/storage/aws/dynamo-table.ts";
import { withoutAccess } from "../../shared/storage/storage.ts";
import { admin } from "../admin/operations.ts";
import { createHandler } from "../api/handler.ts";
import type { ApiHandler } from "../api/http.ts";

/**
 * Runs the admin handler in this process, straight on a deployed store's table, with the user's own AWS
 * credentials. That is where a store's first token comes from, and the way back in when all are lost.
 */
export function adminOnTable(tableName: string): ApiHandler {
  const storage = {
    table: new DynamoTable(tableName),
    blobs: withoutAccess("blobs"),
    keys: withoutAccess("keys"),
    queue: withoutAccess("queue"),
  };
  let cause: unknown;
  const handler = createHandler("admin", admin, {
    store: once(() => openStore(storage)),
    authenticate: () => LOCAL_CALLER,
    onAnswer({ failure }) {
      cause = failure?.cause;
    },
  });
  return async (event) => {
    const result = await handler(event, {} as Context);
    // The user's own credentials are at work, so AWS's words about them help and expose nothing.
    if (cause)
      throw new ThreadsealError("ERR_UNAVAILABLE", `Cannot use the table ${tableName}: ${messageOf(cause)}`, { cause });
    return result;
  };
}
