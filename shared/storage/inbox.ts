import type { PinnedUpload } from "./blobs.ts";

export const INBOX_PREFIX = "inbox/";
export const REFUSED_PREFIX = "inbox-refused/";

/** One version of something that was put in the inbox. The object itself is its owner's, and is left where it is. */
export interface InboxObject {
  /** What follows `inbox/`. */
  path: string;
  /** Names this one write of this one object, the same in every event about it. */
  identity: string;
  /** Undefined if this version is gone. */
  pin(): Promise<(PinnedUpload & { modifiedAt: Date }) | undefined>;
  /** Leaves the reason at `inbox-refused/<path>.txt`. */
  refuse(reason: string): Promise<void>;
}
