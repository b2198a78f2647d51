import { toUtf8 } from "../../base/platform.ts";
import { INBOX_PREFIX, type InboxObject, REFUSED_PREFIX } from "../inbox.ts";
import { pinVersion } from "./s3-blobs.ts";
import type { S3Bucket } from "./s3-bucket.ts";

/** Leaves room for the prefix and suffix in S3's 1,024 bytes of key. */
const LONGEST_PATH_BYTES = 960;

/**
 * The object that an event names. S3's own notifications form-encode the key, and AWS does not say
 * that EventBridge's do not. A version belongs to one key, so asking for it settles which is meant.
 * An event that names no version stands for the current one.
 */
export async function inboxObjectOf(
  bucket: S3Bucket,
  eventKey: string,
  versionId: string | undefined,
): Promise<InboxObject> {
  const version = (await bucket.head(eventKey, versionId)) ?? (await headDecoded(bucket, eventKey, versionId));
  const path = (version?.key ?? eventKey).slice(INBOX_PREFIX.length);
  return {
    path,
    // The key as the event spells it, which stays the same once the object is gone.
    identity: `${versionId ?? version?.versionId} ${eventKey}`,
    pin: async () =>
      version && { ...pinVersion(bucket, version), modifiedAt: version.modifiedAt, discard: async () => {} },
    refuse(reason) {
      const name =
        Buffer.byteLength(path) > LONGEST_PATH_BYTES ? [...path].slice(0, LONGEST_PATH_BYTES / 4).join("") : path;
      return bucket.put(`${REFUSED_PREFIX}${name}.txt`, [toUtf8(`${reason}\n`)]);
    },
  };
}

async function headDecoded(bucket: S3Bucket, key: string, versionId: string | undefined): ReturnType<S3Bucket["head"]> {
  const decoded = new URLSearchParams(`key=${key.replaceAll("&", "%26")}`).get("key") ?? key;
  return decoded === key ? undefined : bucket.head(decoded, versionId);
}
