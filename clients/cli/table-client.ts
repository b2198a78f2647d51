import { adminOnTable } from "../../functions/local/table-admin.ts";
import { withoutAccess } from "../../shared/storage/storage.ts";
import { Client } from "../sdk/client.ts";
import { eventOf, type Transport } from "../sdk/transport.ts";

/** A client that manages tokens straight on a deployed store's table, and can do nothing else. */
export function tableClient(tableName: string): Client {
  const handle = adminOnTable(tableName);
  const { upload, download } = withoutAccess<Transport>("transfers");
  return new Client({
    request: (request) => handle(eventOf(request)),
    upload,
    download,
    pollMs: 0,
    close: async () => {},
  });
}
