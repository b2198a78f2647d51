import { openFolder } from "../../functions/local/folder-store.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import { asFailure } from "../../shared/ledger/failure.ts";
import type { Transport } from "./transport.ts";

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
    async request({ method, path, query, headers, body }) {
      if (Buffer.byteLength(body ?? "") > LIMITS.requestBytes) {
        throw new ThreadsealError(
          "ERR_TOO_LARGE",
          `The request is over ${LIMITS.requestBytes / MiB} MiB; store large content as a blob`,
        );
      }
      const requestContext = { requestId: "local", http: { method } };
      const result = await folder.handle({
        rawPath: path,
        rawQueryString: query,
        headers,
        body,
        isBase64Encoded: false,
        requestContext,
      });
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
