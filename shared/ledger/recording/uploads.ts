import { randomUUID } from "node:crypto";
import { counted, digestOf } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { GiB, LIMITS } from "../../base/limits.ts";
import { type ArtifactReceipt, type EncodedArtifact, encodeBlobArtifact } from "../../records/artifact.ts";
import type { PinnedUpload, UploadPlan } from "../../storage/blobs.ts";
import type { Caller } from "../core/caller.ts";
import { requireMayReturn } from "../core/commit.ts";
import { blobKey } from "../core/layout.ts";
import type { ReportProgress } from "../core/progress.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import { captureArtifact } from "./recording.ts";

function checkSize(size: number): void {
  if (size > LIMITS.uploadBytes)
    throw new ThreadsealError("ERR_TOO_LARGE", `A blob or container holds at most ${LIMITS.uploadBytes / GiB} GiB`);
}

/** The id is unguessable, and is all that ties an upload to whoever asked for it. */
export async function startUpload(store: Store, size: number): Promise<UploadPlan & { uploadId: string }> {
  checkSize(size);
  const uploadId = randomUUID();
  return { uploadId, ...(await store.blobs.uploadPlan(blobKey.upload(uploadId), size)) };
}

export async function renewUpload(
  store: Store,
  uploadId: string,
  size: number,
): Promise<UploadPlan & { uploadId: string }> {
  checkSize(size);
  return { uploadId, ...(await store.blobs.renewUpload(blobKey.upload(uploadId.toLowerCase()), size)) };
}

/** Fixes an upload's bytes, so that they cannot be swapped after they are checked. A job's is removed when the job is over. */
export async function pinUpload(store: Store, uploadId: string): Promise<PinnedUpload> {
  const upload = await store.blobs.pin(blobKey.upload(uploadId.toLowerCase()));
  if (upload) return upload;
  throw new ThreadsealError("ERR_NOT_FOUND", `uploadId: ${uploadId} is incomplete, was used already, or has expired`);
}

/** Hashes an upload and stores its bytes in a package. Returns the blob artifact, still to be committed. */
export async function keepUpload(
  store: Store,
  packageId: string,
  mediaType: string,
  upload: PinnedUpload,
  report?: ReportProgress,
): Promise<EncodedArtifact> {
  checkSize(upload.size);
  const hashing = (done: number): void => report?.({ phase: "Hashing", done, total: upload.size, unit: "bytes" });
  const digest = await digestOf(counted(await upload.read(), hashing));
  const artifact = encodeBlobArtifact(packageId, { ...digest, mediaType });
  const [held] = await findRecords(store, packageId, [artifact], { bodies: false });
  if (held) requireMayReturn(held);
  const key = blobKey.bytes(packageId, digest.sha256);
  if ((await store.blobs.size(key)) !== digest.size) await upload.keep(key);
  return artifact;
}

export interface UploadedBlob {
  packageId: string;
  mediaType: string;
  uploadId: string;
}

export async function captureUpload(
  store: Store,
  caller: Caller,
  { packageId, mediaType, uploadId }: UploadedBlob,
  report: ReportProgress,
): Promise<ArtifactReceipt> {
  const record = await keepUpload(store, packageId, mediaType, await pinUpload(store, uploadId), report);
  return captureArtifact(store, caller, { record });
}
