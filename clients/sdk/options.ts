import type { ProgressOptions } from "./api.ts";

export interface PageOptions {
  /** From 1 to 500; 100 by default. */
  limit?: number;
  cursor?: string;
}

export interface LogOptions extends PageOptions {
  order?: "oldest" | "newest";
}

export interface SaveOptions extends ProgressOptions {
  /** Age public keys, whose holders alone can open the file. The result's size and hash are those before encryption. */
  encryptTo?: string[];
}

export interface WriteOptions {
  /** Makes a repeat of this write return the first one's execution. */
  idempotencyKey?: string;
}
