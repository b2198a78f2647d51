// Lambda carries 6 MB each way, so a larger JSON body travels through the bucket.
import { randomUUID } from "node:crypto";
import { collect } from "../../shared/base/bytes.ts";
import { toBase64, toUtf8 } from "../../shared/base/platform.ts";
import { blobKey, partition } from "../../shared/ledger/core/layout.ts";
import type { Store } from "../../shared/ledger/core/store.ts";
import { pinUpload } from "../../shared/ledger/recording/uploads.ts";
import { uuid, validate } from "../../shared/records/fields.ts";
import { type ApiEvent, type ApiResult, checkBodySize, UPLOADED_BODY_HEADER } from "./http.ts";

/** The event with the upload that its header names as its body. The upload stays until it expires, so a retry works. */
export async function withUploadedBody(store: Store, event: ApiEvent): Promise<ApiEvent> {
  const upload = await pinUpload(store, validate(uuid, event.headers[UPLOADED_BODY_HEADER], "Threadseal-Body-Upload"));
  checkBodySize(upload.size);
  return { ...event, body: toBase64(await collect(await upload.read())), isBase64Encoded: true };
}

export async function redirectToBucket(store: Store, { body }: ApiResult): Promise<ApiResult> {
  const key = blobKey.answer(randomUUID());
  await store.blobs.put(key, [toUtf8(body)]);
  return {
    statusCode: 303,
    headers: { location: await store.blobs.downloadUrl(key), "cache-control": "no-store" },
    body: "",
  };
}

/** Longer than the bucket keeps an upload. */
const NOTED_SECONDS = 4 * 24 * 3600;

/** Notes whose content an upload holds, so that an erasure in that package can remove it. */
export async function noteUploadedBody(
  store: Store,
  { headers }: ApiEvent,
  input: { packageId?: string; identity?: { packageId: string } },
): Promise<void> {
  const packageId = input.packageId ?? input.identity?.packageId;
  if (packageId === undefined) return;
  const [sk, expiresAt] = [
    String(headers[UPLOADED_BODY_HEADER]).toLowerCase(),
    Math.floor(Date.now() / 1000) + NOTED_SECONDS,
  ];
  await store.table.commit([{ put: { pk: partition.uploadedBodies(packageId), sk, value: store.now(), expiresAt } }]);
}
