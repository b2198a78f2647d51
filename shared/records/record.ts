import { type ErrorCode, ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { sha256Hex, utf8Length } from "../base/platform.ts";
import { Canonical, canonicalJson } from "./json.ts";

export const RECORD_KINDS = ["artifact", "revision", "execution"] as const;
export type RecordKind = (typeof RECORD_KINDS)[number];

export function isRecordKind(kind: unknown): kind is RecordKind {
  return RECORD_KINDS.includes(kind as RecordKind);
}

/**
 * A record in the form that is hashed, stored and exported, which is the same in every store.
 * What one store adds to it (its time of arrival, an artifact's UUID) is in that store's log entry.
 */
export interface Encoded<Kind extends RecordKind, Value> {
  kind: Kind;
  packageId: string;
  /** An artifact's or revision's hash, or an execution's UUID. */
  id: string;
  /** Canonical JSON of the whole record. */
  content: string;
  /** SHA-256 of `content`. */
  digest: string;
  value: Value;
}

/** The content that is being decoded, whose digest its reader has worked out already. */
let decoding: { content: string; digest: string } | undefined;

/** Spares `encode` from hashing this content again, should it arrive at the same. */
export function knowingDigest<T>(known: { content: string; digest: string }, encode: () => T): T {
  decoding = known;
  try {
    return encode();
  } finally {
    decoding = undefined;
  }
}

export function encodeContent(kind: RecordKind, preimage: unknown): { content: string; digest: string } {
  const content = canonicalJson(preimage);
  if (content.length * 3 > LIMITS.recordBytes && utf8Length(content) > LIMITS.recordBytes) {
    throw new ThreadsealError("ERR_TOO_LARGE", `The ${kind} is over ${LIMITS.recordBytes / MiB} MiB as canonical JSON`);
  }
  return content === decoding?.content ? decoding : { content, digest: sha256Hex(content) };
}

/** Canonicalises the part of a record that its writer is free to shape. */
export function userJson(value: unknown, name: string, code: ErrorCode): Canonical {
  return new Canonical(canonicalJson(value, { name, code, maxDepth: LIMITS.nesting }));
}
