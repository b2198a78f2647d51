import type { PinnedUpload } from "./blobs.ts";

export const INBOX_PREFIX = "inbox/";
export const IMPORTS_PREFIX = "imports/";

/** Where the reason for refusing something under a prefix is left, such as `inbox-refused/<path>.txt`. */
export function refusalKey(prefix: string, path: string): string {
  return `${prefix.slice(0, -1)}-refused/${path}.txt`;
}

/** One version of something that was put under `inbox/` or `imports/`. */
export interface InboxObject {
  /** What follows the prefix. */
  path: string;
  /** Names this one write of this one object, the same in every event about it. */
  identity: string;
  /** Undefined if this version is gone. */
  pin(): Promise<(PinnedUpload & { modifiedAt: Date }) | undefined>;
  remove(): Promise<void>;
  refuse(reason: string): Promise<void>;
}
