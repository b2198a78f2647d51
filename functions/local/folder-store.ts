import { join, resolve } from "node:path";
import type { Context } from "aws-lambda";
import { ERROR_STATUS, systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { LOCAL_CALLER } from "../../shared/ledger/core/caller.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { partition } from "../../shared/ledger/core/layout.ts";
import { openStore, type Store, type VectorSupport } from "../../shared/ledger/core/store.ts";
import { expireIfDue } from "../../shared/ledger/jobs/expiry-schedule.ts";
import { runJob } from "../../shared/ledger/jobs/job-runner.ts";
import { captureInboxObject } from "../../shared/ledger/recording/inbox.ts";
import { sealPackage } from "../../shared/ledger/sealing/sealing.ts";
import { IMPORTS_PREFIX, INBOX_PREFIX } from "../../shared/storage/inbox.ts";
import { makeFolder } from "../../shared/storage/local/durable-files.ts";
import { FileBlobs } from "../../shared/storage/local/file-blobs.ts";
import { FolderInbox } from "../../shared/storage/local/folder-inbox.ts";
import { readOnlyKeys } from "../../shared/storage/local/key-files.ts";
import { isReadOnly, readOnlyTable } from "../../shared/storage/local/read-only-table.ts";
import { SqliteTable } from "../../shared/storage/local/sqlite-table.ts";
import { TableQueue } from "../../shared/storage/local/table-queue.ts";
import { queryPages, type Table } from "../../shared/storage/table.ts";
import { admin } from "../admin/operations.ts";
import { authenticateByToken } from "../api/access.ts";
import { createHandler, type Host } from "../api/handler.ts";
import { type ApiHandler, errorResult } from "../api/http.ts";
import { matchRoute } from "../api/router.ts";
import { capture } from "../capture/operations.ts";
import { execution } from "../execution/operations.ts";
import { intake } from "../intake/operations.ts";
import { migration } from "../migration/operations.ts";
import { replay } from "../replay/operations.ts";
import { revision } from "../revision/operations.ts";
import { runs } from "../runs/operations.ts";
import { search } from "../search/operations.ts";
import { folderVectors } from "./folder-vectors.ts";
import { SealTimer } from "./seal-timer.ts";
import { folderKeys } from "./signers.ts";

export interface FolderOptions {
  /** Refuse requests without a token. Otherwise they act as the folder's owner; a token that is sent still binds. */
  requireToken?: boolean;
  /** Gives every caller at most read scope. */
  readOnly?: boolean;
  /** Told of the store's own failures, such as a refusal to seal. */
  onFault?: (failure: ThreadsealError) => void;
  /** Told when a job could not even record its outcome, so that polling it would never end. By default, `onFault`. */
  onLostJob?: (failure: ThreadsealError) => void;
  now?: () => Date;
  /** Searches vectors otherwise than by indexes in the folder. */
  vectors?: (table: Table) => VectorSupport;
}

/** A store in a folder, with the Lambda handlers running on it in this process. */
export interface FolderStore {
  store: Store;
  blobs: FileBlobs;
  /** Does API Gateway's part: hands an event to the function that owns its route. */
  handle: ApiHandler;
  /** Seals whatever other processes left unsealed. */
  catchUpSeals(): Promise<void>;
  /** Tries again the seals that failed, and runs the jobs that were interrupted or that other processes left behind. */
  resume(): Promise<void>;
  /** Takes the files in `inbox/` and `imports/` that have not changed since the last call. */
  checkInbox(): Promise<void>;
  /** Anchors the seals, if that is set up and due. */
  anchorIfDue(): Promise<void>;
  /** Starts the hour's sweep of what has expired. */
  expireIfDue(): Promise<void>;
  /** Drops staged files and job records that have expired. */
  tidy(): Promise<void>;
  /** Finishes running jobs and seals first. */
  close(): Promise<void>;
}

export async function openFolder(folder: string, options: FolderOptions = {}): Promise<FolderStore> {
  const root = resolve(folder);
  await makeFolder(root).catch((error: unknown) => {
    const isFile = ["EEXIST", "ENOTDIR"].includes(systemCode(error) ?? "");
    const cause = isFile ? "is not a folder" : `cannot be created (${systemCode(error)})`;
    throw new ThreadsealError(isFile ? "ERR_INVALID_INPUT" : "ERR_UNAVAILABLE", `The store ${root} ${cause}`);
  });
  const onFault = (error: unknown): void => options.onFault?.(asFailure(error));
  const database = join(root, "threadseal.db");
  const isCopy = await isReadOnly(database);
  const refuse = (): Promise<never> =>
    Promise.reject(
      new ThreadsealError("ERR_FORBIDDEN", `The store ${root} is read-only; this needs a copy that you can write to`),
    );
  const table = isCopy ? await readOnlyTable(database, refuse) : await SqliteTable.open(database);
  const blobs = Object.assign(new FileBlobs(root), isCopy && { put: refuse });
  const keys = isCopy ? readOnlyKeys(join(root, "keys"), refuse) : folderKeys(root);
  const [inbox, imports] = [new FolderInbox(root, INBOX_PREFIX, blobs), new FolderInbox(root, IMPORTS_PREFIX, blobs)];
  const queue = new TableQueue(
    table,
    async (jobId) => (await runJob(store, jobId, { onFault })) === undefined,
    (error) => (options.onLostJob ?? onFault)(asFailure(error)),
  );
  const sealer = new SealTimer((packageId) => sealPackage(store, packageId), onFault);
  const storage = { table, blobs, queue, keys };
  const vectors = folderVectors(root);
  const store: Store = await openStore(storage, {
    vectors: options.vectors?.(table) ?? vectors,
    now: options.now,
    onAppend: (packageId) => sealer.note(packageId),
  }).catch(async (error: unknown) => {
    await table.close();
    throw error;
  });

  const host: Host = {
    store: () => store,
    async authenticate(_, event) {
      const caller =
        options.requireToken || event.headers.authorization ? await authenticateByToken(store, event) : LOCAL_CALLER;
      return options.readOnly ? { ...caller, scope: "read" } : caller;
    },
    onAnswer({ failure }) {
      if (failure && ERROR_STATUS[failure.code] >= 500) onFault(failure);
    },
  };
  const functions = {
    capture: createHandler("capture", capture, host),
    revision: createHandler("revision", revision, host),
    execution: createHandler("execution", execution, host),
    replay: createHandler("replay", replay, host),
    migration: createHandler("migration", migration, host),
    intake: createHandler("intake", intake, host),
    runs: createHandler("runs", runs, host),
    search: createHandler("search", search, host),
    admin: createHandler("admin", admin, host),
  };

  return {
    store,
    blobs,
    handle(event) {
      try {
        return functions[matchRoute(event.requestContext.http.method, event.rawPath).route.function](
          event,
          {} as Context,
        );
      } catch (error) {
        return Promise.resolve(errorResult(asFailure(error)));
      }
    },
    async catchUpSeals() {
      if (isCopy) return;
      for await (const packages of queryPages(table, { pk: partition.packages, limit: 100 })) {
        for (const { sk } of packages) sealer.note(sk);
        await sealer.flush();
      }
    },
    async resume() {
      await Promise.all([sealer.retryFailed(), queue.resume()]);
    },
    async checkInbox() {
      if (options.readOnly || isCopy) return;
      await inbox.look((object) => captureInboxObject(store, object), onFault);
      // Only a server looks, so a command starts without the code that reads containers.
      const { importDropped } = await import("../../shared/ledger/jobs/dropped-imports.ts");
      await imports.look((object) => importDropped(store, object), onFault);
    },
    async anchorIfDue() {
      if (options.readOnly || isCopy) return;
      const { anchorIfDue } = await import("../../shared/ledger/anchoring/anchor.ts");
      for (const trouble of await anchorIfDue(store)) onFault(trouble);
    },
    async expireIfDue() {
      if (!options.readOnly && !isCopy) await expireIfDue(store);
    },
    async tidy() {
      if (isCopy) return;
      await Promise.all([table.dropExpired(), blobs.dropExpired()]);
    },
    async close() {
      await queue.idle();
      await Promise.all([sealer.flush(), vectors.close()]);
      await table.close();
    },
  };
}
