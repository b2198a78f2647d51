import { digestOf } from "../../base/bytes.ts";
import { hasCode, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { type Artifact, type BlobInfo, blobInfoOf } from "../../records/artifact.ts";
import type { Caller } from "../core/caller.ts";
import { getLoggedRecord } from "../core/check-against-log.ts";
import { blobKey, itemKey, storeDamaged } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { erasedError } from "../core/stored-records.ts";

export interface ArtifactName {
  packageId: string;
  bundleHash: string;
}

export async function getArtifact(
  store: Store,
  caller: Caller,
  { packageId, bundleHash }: ArtifactName,
): Promise<Artifact> {
  const { localId, createdAt, value } = await getLoggedRecord(store, caller, "artifact", bundleHash, packageId);
  return { id: String(localId), bundleHash, createdAt, artifactBundle: value };
}

/** What is wrong with a blob's stored bytes, if anything. Reads them all. */
export async function blobFault(
  store: Store,
  packageId: string,
  { sha256, size }: BlobInfo,
): Promise<string | undefined> {
  const stream = await store.blobs.get(blobKey.bytes(packageId, sha256));
  if (!stream) return "has lost its bytes";
  const found = await digestOf(stream);
  return found.sha256 === sha256 && found.size === size ? undefined : "has bytes that do not match their hash";
}

export function tooMuchToRehash(instead: string): ThreadsealError {
  return new ThreadsealError(
    "ERR_TOO_LARGE",
    `One request rehashes at most ${LIMITS.rehashBytes / MiB} MiB of blobs; ${instead}`,
  );
}

/** Rehashes the stored content, and a blob's bytes. */
export async function verifyArtifact(store: Store, caller: Caller, name: ArtifactName): Promise<boolean> {
  try {
    const blob = blobInfoOf((await getArtifact(store, caller, name)).artifactBundle);
    if (blob && blob.size > LIMITS.rehashBytes) throw tooMuchToRehash("download it, or audit its package");
    return !blob || (await blobFault(store, name.packageId, blob)) === undefined;
  } catch (error) {
    if (hasCode(error, "ERR_STORE_DAMAGED")) return false;
    throw error;
  }
}

export async function locateBlob(
  store: Store,
  caller: Caller,
  name: ArtifactName,
): Promise<BlobInfo & { url: string }> {
  const blob = blobInfoOf((await getArtifact(store, caller, name)).artifactBundle);
  if (!blob) throw new ThreadsealError("ERR_INVALID_INPUT", `The artifact ${name.bundleHash} is JSON, not a blob`);
  const key = blobKey.bytes(name.packageId, blob.sha256);
  if ((await store.blobs.size(key)) === undefined) {
    if (await store.table.get(itemKey.erasedBytes(name.packageId, blob.sha256))) throw erasedError(name.bundleHash);
    throw storeDamaged(`The artifact ${name.bundleHash} has lost its bytes`);
  }
  return { ...blob, url: await store.blobs.downloadUrl(key) };
}
