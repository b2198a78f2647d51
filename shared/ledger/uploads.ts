import { randomUUID } from "node:crypto";
import { counted, digestOf } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { GiB, LIMITS } from "../base/limits.ts";
import { type ArtifactReceipt, encodeBlobArtifact } from "../records/artifact.ts";
import type { PinnedUpload, UploadPlan } from "../storage/blobs.ts";
import type { Caller } from "./caller.ts";
import { blobKey } from "./layout.ts";
import { captureArtifact } from "./recording.ts";
import type { ReportProgress } from "./results.ts";
import type { Store } from "./store.ts";

function checkSize(size: number): void {
  if (size > LIMITS.uploadBytes)
    throw new ThreadsealError("ERR_TOO_LARGE", `size: an upload holds at most ${LIMITS.uploadBytes / GiB} GiB`);
}

/** The id is unguessable, and is all that ties an upload to whoever asked for it. */
export async function startUpload(store: Store, size: number): Promise<UploadPlan & { uploadId: string }> {
  checkSize(size);
  const uploadId = randomUUID();
  return { uploadId, ...(await store.blobs.uploadPlan(blobKey.upload(uploadId), size)) };
}

/** Pins an upload so that it cannot be swapped after it is checked, and removes it afterwards. */
export async function withUpload<T>(
  store: Store,
  uploadId: string,
  use: (upload: PinnedUpload) => Promise<T>,
): Promise<T> {
  const upload = await store.blobs.pin(blobKey.upload(uploadId.toLowerCase()));
  if (!upload)
    throw new ThreadsealError("ERR_NOT_FOUND", `uploadId: ${uploadId} is incomplete, was used already, or has expired`);
  try {
    checkSize(upload.size);
    return await use(upload);
  } finally {
    await upload.discard();
  }
}

export interface UploadedBlob {
  packageId: string;
  mediaType: string;
  uploadId: string;
}

export function captureUpload(
  store: Store,
  caller: Caller,
  input: UploadedBlob,
  report: ReportProgress,
): Promise<ArtifactReceipt> {
  const { packageId, mediaType, uploadId } = input;
  return withUpload(store, uploadId, async (upload) => {
    const hashing = (done: number): void => report({ phase: "Hashing", done, total: upload.size, unit: "bytes" });
    const digest = await digestOf(counted(await upload.read(), hashing));
    const key = blobKey.bytes(packageId, digest.sha256);
    if ((await store.blobs.size(key)) !== digest.size) await upload.keep(key);
    return captureArtifact(store, caller, { record: encodeBlobArtifact(packageId, { ...digest, mediaType }) });
  });
}
