// The blob port, shaped by what S3 can do. Keys are `/`-separated, and made only by the ledger.
import type { ByteStream } from "../base/bytes.ts";

/** Everything under this prefix is temporary: the adapter removes it within about a day. */
export const STAGING_PREFIX = "staging/";

/** Where a folder keeps a blob that is still being written. */
export const PARTS_PREFIX = `${STAGING_PREFIX}parts/`;
/** The copies of seals. Each is written once, and an adapter may keep them apart and lock them. */
export const SEALS_PREFIX = "seals/";

/** Where the Shadow Threads routes find and leave their zips. */
export const TRANSFERS_PREFIX = "transfers/";

/** How long a transfer URL works. */
export const TRANSFER_SECONDS = 3600;

/** S3 takes some 20 ms to answer, so work on many blobs asks for this many together. */
export const READS_AT_ONCE = 32;

export interface UploadPlan {
  /** PUT this many bytes to each URL in turn, and the rest to the last. */
  partSize: number;
  urls: string[];
}

/** An upload as it was at one moment. Uploading again does not change it. */
export interface PinnedUpload {
  size: number;
  /** All of it, or a range that is not empty. */
  read(range?: { start: number; end: number }): Promise<AsyncIterable<Uint8Array>>;
  /** Stores these bytes, durably, under a lasting key. */
  keep(key: string): Promise<void>;
  /** Removes every staging copy. */
  discard(): Promise<void>;
}

export interface Blobs {
  /** Durable and atomic: if `data` throws, the key is left as it was. */
  put(key: string, data: ByteStream): Promise<void>;
  /** The bytes from `start` up to `end`, or undefined if there is no such key. Read them to the end or break off. */
  get(key: string, range?: { start: number; end: number }): Promise<AsyncIterable<Uint8Array> | undefined>;
  size(key: string): Promise<number | undefined>;
  delete(key: string): Promise<void>;
  /** Removes, for good, every version of every key in one folder that starts with `prefix`. */
  purge(prefix: string): Promise<void>;
  /** How a user names a key: an absolute path in a folder, or the key itself in a bucket. */
  pathOf(key: string): string;
  /** The file that a user's path, or bare name, names under `transfers/`; undefined for anything else. */
  readTransfer(path: string): Promise<AsyncIterable<Uint8Array> | undefined>;
  /** The keys directly under a prefix that ends in `/`, in order, from past `after`. */
  list(prefix: string, after?: string): AsyncIterable<{ key: string; size: number }>;
  /** The names of the folders directly under a prefix that ends in `/`. */
  folders(prefix: string): AsyncIterable<string>;

  /** URLs through which a client moves bytes with no other credentials. They may be relative to the API's URL. */
  uploadPlan(key: string, size: number): Promise<UploadPlan>;
  /** New URLs for the parts of an upload that was planned, which keeps those that have come. */
  renewUpload(key: string, size: number): Promise<UploadPlan>;
  downloadUrl(key: string): Promise<string>;
  /** Undefined unless the upload is complete. */
  pin(key: string): Promise<PinnedUpload | undefined>;
}
