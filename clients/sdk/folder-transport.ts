import { type FolderOptions, type FolderStore, openFolder } from "../../functions/local/folder-store.ts";
import type { ThreadsealError } from "../../shared/base/errors.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { STAGING_PREFIX } from "../../shared/storage/blobs.ts";
import { eventOf, type Transport } from "./transport.ts";

/** Runs the handlers in this process, on a store in a folder. */
export function folderTransport(path: string): Promise<Transport> {
  return transportOn((options) => openFolder(path, options));
}

export async function transportOn(open: (options: FolderOptions) => Promise<FolderStore>): Promise<Transport> {
  let fault: ThreadsealError | undefined;
  const lostJobs: ThreadsealError[] = [];
  let staged = false;
  const folder = await open({
    onLostJob: (failure) => lostJobs.push(failure),
    onFault(failure) {
      fault = failure;
    },
  });
  return {
    pollMs: 20,
    async request(request) {
      if (lostJobs.length > 0 && request.path.includes("/jobs/")) throw lostJobs.shift();
      const result = await folder.handle(eventOf(request));
      // There is no server log here, so the caller gets an unexpected error with its cause.
      if (result.statusCode === 500 && fault?.code === "ERR_INTERNAL") throw fault;
      return result;
    },
    async upload(url, data) {
      staged = true;
      await folder.blobs.receive(url, data).catch((error: unknown) => Promise.reject(asFailure(error)));
    },
    async *download(url, start) {
      staged ||= url.includes(STAGING_PREFIX);
      try {
        yield* (await folder.blobs.deliver(url, start)).data;
      } finally {
        await folder.blobs.release(url);
      }
    },
    async close() {
      fault = undefined;
      // With no server running, nothing else clears what an interrupted transfer left.
      const tidying = staged ? folder.tidy() : Promise.resolve();
      staged = false;
      await tidying.finally(folder.close);
      if (fault) throw fault;
    },
  };
}
