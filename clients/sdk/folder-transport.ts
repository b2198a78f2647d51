import { openFolder } from "../../functions/local/folder-store.ts";
import type { ThreadsealError } from "../../shared/base/errors.ts";
import { asFailure } from "../../shared/ledger/failure.ts";
import { eventOf, type Transport } from "./transport.ts";

/** Runs the handlers in this process, on a store in a folder. */
export async function folderTransport(path: string): Promise<Transport> {
  let [fault, staged]: [ThreadsealError | undefined, boolean] = [undefined, false];
  const folder = await openFolder(path, {
    onFault(failure) {
      fault = failure;
    },
  });
  return {
    pollMs: 20,
    async request(request) {
      const result = await folder.handle(eventOf(request));
      // There is no server log here, so the caller gets the failure with its cause.
      if (result.statusCode >= 500 && fault) throw fault;
      return result;
    },
    async upload(url, data) {
      staged = true;
      await folder.blobs.receive(url, data).catch((error: unknown) => Promise.reject(asFailure(error)));
    },
    async *download(url) {
      try {
        yield* (await folder.blobs.deliver(url)).data;
      } finally {
        await folder.blobs.release(url);
      }
    },
    async close() {
      fault = undefined;
      // With no server running, nothing else clears what an interrupted transfer left.
      if (staged) await folder.tidy();
      await folder.close();
      if (fault) throw fault;
    },
  };
}
