// The primitives that the verifier takes from its host. Nothing else in base/, records/, proof/ or
// codec/ touches Node, so the viewer replaces this one file, with platform-browser.ts.
import { createHash, createPublicKey, hash, verify } from "node:crypto";
import { promisify } from "node:util";
import { brotliCompress, brotliDecompress, constants } from "node:zlib";
import { rememberingLast } from "./memo.ts";

export interface Hasher {
  update(data: Uint8Array | string): unknown;
  digest(): Uint8Array;
}

export function createSha256(): Hasher {
  return createHash("sha256");
}

export function sha256(data: Uint8Array | string): Uint8Array {
  // Asked for a buffer, Node makes each digest one of its own, which takes longer than hashing a short text.
  return Buffer.from(hash("sha256", data, "binary"), "latin1");
}

export function sha256Hex(data: Uint8Array | string): string {
  return hash("sha256", data, "hex");
}

/** Plain Ed25519 (RFC 8032, no prehash) under a raw 32-byte key. */
export function verifyEd25519(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  return verify(null, message, keyOf(view(publicKey).toString("base64url")), signature);
}

/** The same on another thread, for a file with many signatures. */
export function verifyEd25519Aside(
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): Promise<boolean> {
  return promisify(verify)(null, message, keyOf(view(publicKey).toString("base64url")), signature);
}

const keyOf = rememberingLast((x: string) =>
  createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } }),
);

/** Brotli. `small` has a 16 MB window, since agent state repeats itself at long distances; that of `fast` fits a core's cache. */
export function compress(data: Uint8Array, effort: "fast" | "small"): Promise<Uint8Array> {
  return promisify(brotliCompress)(data, {
    chunkSize: 256 * 1024,
    params: {
      [constants.BROTLI_PARAM_QUALITY]: effort === "small" ? 4 : 1,
      [constants.BROTLI_PARAM_LGWIN]: effort === "small" ? 24 : 18,
      [constants.BROTLI_PARAM_SIZE_HINT]: data.length,
    },
  });
}

/** Rejects unless all of `data` is one Brotli stream, and as soon as that inflates past `maxLength`. */
export async function decompress(data: Uint8Array, maxLength: number): Promise<Uint8Array> {
  const options = { chunkSize: Math.max(64, maxLength + 1), maxOutputLength: maxLength, info: true };
  const result: unknown = await promisify(brotliDecompress)(data, options);
  const { buffer, engine } = result as { buffer: Buffer; engine: { bytesWritten: number } };
  if (engine.bytesWritten !== data.length) throw new Error("Bytes follow the Brotli stream");
  return buffer;
}

/** Its content is arbitrary until the caller fills it. */
export function allocate(length: number): Uint8Array {
  const { buffer } = Buffer.allocUnsafeSlow(length);
  return new Uint8Array(buffer, 0, length);
}

function view(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export const toHex = (bytes: Uint8Array): string => view(bytes).toString("hex");
export const fromHex = (text: string): Uint8Array => Buffer.from(text, "hex");
export const toBase64 = (bytes: Uint8Array): string => view(bytes).toString("base64");
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, "base64");
export const toUtf8 = (text: string): Uint8Array => Buffer.from(text);
export const utf8Length = (text: string): number => Buffer.byteLength(text);
