import { toUtf8 } from "../../base/platform.ts";
import { type InboxObject, refusalKey } from "../inbox.ts";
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
  const prefix = eventKey.slice(0, eventKey.indexOf("/") + 1);
  const path = (version?.key ?? eventKey).slice(prefix.length);
  return {
    path,
    // The key as the event spells it, which stays the same once the object is gone.
    identity: `${versionId ?? version?.versionId} ${eventKey}`,
    pin: async () =>
      version && { ...pinVersion(bucket, version), modifiedAt: version.modifiedAt, discard: async () => {} },
    remove: async () => version && bucket.delete(version.key, version.versionId),
    refuse(reason) {
      const name =
        Buffer.byteLength(path) > LONGEST_PATH_BYTES ? [...path].slice(0, LONGEST_PATH_BYTES / 4).join("") : path;
      return bucket.put(refusalKey(prefix, name), [toUtf8(`${reason}\n`)]);
    },
  };
}

async function headDecoded(bucket: S3Bucket, key: string, versionId: string | undefined): ReturnType<S3Bucket["head"]> {
  const decoded = new URLSearchParams(`key=${key.replaceAll("&", "%26")}`).get("key") ?? key;
  return decoded === key ? undefined : bucket.head(decoded, versionId);
}
