// What each kind of job does. Every one can start again from the top, and those that read a whole package save their position.
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { readRange } from "../../base/range-source.ts";
import { namesItsPackage, recognize, START_BYTES } from "../../codec/formats.ts";
import type { PinnedUpload } from "../../storage/blobs.ts";
import { anchorNow } from "../anchoring/anchor.ts";
import { audit } from "../audit/audit.ts";
import { repair } from "../audit/repair.ts";
import type { Caller } from "../core/caller.ts";
import { blobKey, storeDamaged } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { erase } from "../erasure/erasure.ts";
import { applyRetention } from "../erasure/expiry.ts";
import { eraseAsAsked } from "../erasure/request.ts";
import type { ExpiryResult } from "../erasure/results.ts";
import { setRetention } from "../erasure/retention.ts";
import { exportPackage, putMeasured } from "../export/export.ts";
import { LEFT_OUT, makeShadowZip } from "../export/export-zip.ts";
import { exportInventory } from "../export/inventory.ts";
import type { ImportOptions, ImportPosition } from "../import/import.ts";
import { importBlocks } from "../import/import-blocks.ts";
import { importZip, openZip } from "../import/import-zip.ts";
import type { ImportResult } from "../import/results.ts";
import { captureUpload, pinUpload } from "../recording/uploads.ts";
import { replayExecution } from "../replay/replay.ts";
import { importHistory } from "./import-history.ts";
import type { JobRequest, StoredJob } from "./jobs.ts";
import type { Job } from "./results.ts";

export async function perform(
  store: Store,
  { job, request, caller }: StoredJob,
  given: Turn<unknown>,
): Promise<Job["result"]> {
  // A job has one kind, so its position is whatever that kind saved.
  const [turn, { report }] = [<Position>() => given as Turn<Position>, given];
  switch (request.kind) {
    case "blob":
      return captureUpload(store, caller, request, report);
    case "export": {
      const key = blobKey.export(request, job.jobId);
      if (request.format !== "shadow-zip") return exportPackage(store, request, key, turn());
      const { manifest, bytes } = await makeShadowZip(store, caller, String(request.revisionHash));
      return { ...manifest, ...(await putMeasured(store, key, [bytes])), leftOut: LEFT_OUT };
    }
    case "anchor":
      return anchorNow(store);
    case "inventory":
      return exportInventory(store, caller, blobKey.inventory(job.jobId));
    case "import":
      return importAnyFormat(store, caller, await pinUpload(store, request.uploadId), request, turn());
    case "migration":
      return migrate(store, caller, request, turn());
    case "replay":
      return replayExecution(store, caller, request.executionId, request, (done) =>
        report({ phase: "Rehashing", done, unit: "bytes" }),
      );
    case "audit":
      return audit(store, caller, request, turn());
    case "repair":
      return repair(store, request.packageId, await pinUpload(store, request.uploadId));
    case "vectors":
      return (await defined(store.vectors).jobs()).perform(store, caller, request, report);
    case "erase": {
      if (!("erasures" in request)) return eraseAsAsked(store, caller, request, turn());
      const { packageId, erasures } = request;
      return { packageId, erased: (await erase(store, caller, packageId, erasures, turn())).slice(0, 1000) };
    }
    case "retention":
      return setRetention(store, caller, request, turn());
    case "expiry":
      return applyRetention(store, caller, request.packageId, turn()).then(unlessFailed);
  }
}

/** Nobody reads a scheduled sweep's result, so a package that could not be swept must fail the job, which raises an alarm. */
function unlessFailed(result: ExpiryResult): ExpiryResult {
  const failed = result.packages.find(({ error }) => error);
  if (failed)
    throw storeDamaged(
      `${quote(failed.packageId)} could not be swept: ${failed.error}. In the other packages, ${result.expired} artifacts expired`,
    );
  return result;
}

async function importAnyFormat(
  store: Store,
  caller: Caller,
  upload: PinnedUpload,
  options: ImportOptions & { packageId?: string },
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const file = await recognize({
    size: upload.size,
    async *read(start, end) {
      yield* await upload.read({ start, end });
    },
  });
  if (file.format === "shadow-zip") {
    const zip = await openZip(caller, await upload.read());
    if (!options.allowUntrusted)
      throw new ThreadsealError(
        "ERR_UNTRUSTED",
        "The zip is whole, but Shadow Threads signs nothing, so it cannot be trusted",
      );
    return importZip(store, caller, zip, turn);
  }
  const isExport = namesItsPackage(await readRange(file.source, 0, START_BYTES));
  return isExport
    ? importHistory(store, caller, upload, options, turn)
    : importBlocks(store, caller, file, options, turn);
}

/** The three Shadow Threads routes, whose zips lie in the store's `transfers/`. */
async function migrate(
  store: Store,
  caller: Caller,
  request: Extract<JobRequest, { kind: "migration" }>,
  turn: Turn<ImportPosition>,
): Promise<Job["result"]> {
  if (request.step === "export") {
    const { manifest, bytes } = await makeShadowZip(store, caller, request.rootRevisionHash);
    const key = blobKey.zip(request.rootRevisionHash);
    return {
      ...manifest,
      ...(await putMeasured(store, key, [bytes])),
      leftOut: LEFT_OUT,
      zipPath: store.blobs.pathOf(key),
    };
  }
  const missing = new ThreadsealError(
    "ERR_MIGRATION_NOT_FOUND",
    `zipPath: there is no ${quote(request.zipPath)} in the store's transfers folder`,
  );
  const file = await store.blobs.readTransfer(request.zipPath);
  if (!file) throw missing;
  // What the caller may not use looks absent.
  const zip = await openZip(caller, file).catch((error: unknown) =>
    Promise.reject((error as ThreadsealError).code === "ERR_FORBIDDEN" ? missing : error),
  );
  if (request.step === "import") await importZip(store, caller, zip, turn);
  return zip.manifest;
}
