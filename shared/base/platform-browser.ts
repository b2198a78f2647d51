// What stands in for platform.ts in the viewer, which only reads. Web Crypto is absent from plain-HTTP pages, and cannot hash a stream.
import { ed25519 } from "@noble/curves/ed25519.js";
import { sha256 as hash } from "@noble/hashes/sha2.js";
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js";
import { BrotliStreamResultCode, DecompressStream, initSync } from "brotli-dec-wasm/web";
// @ts-expect-error: the build turns this file into its bytes, gzipped and in base 85
import gzippedDecoder from "brotli-dec-wasm/web/bg.wasm";
import { once } from "./async.ts";
import { fromBase85 } from "./base85.ts";
import type * as Platform from "./platform.ts";

const encoder = new TextEncoder();

export const toUtf8: typeof Platform.toUtf8 = (text) => encoder.encode(text);
export const utf8Length: typeof Platform.utf8Length = (text) => toUtf8(text).length;
export const toHex: typeof Platform.toHex = bytesToHex;
export const fromHex: typeof Platform.fromHex = hexToBytes;
export const allocate: typeof Platform.allocate = (length) => new Uint8Array(length);

const bytesOf = (data: Uint8Array | string): Uint8Array => (typeof data === "string" ? toUtf8(data) : data);

export const createSha256: typeof Platform.createSha256 = () => {
  const hasher = hash.create();
  return { update: (data) => hasher.update(bytesOf(data)), digest: () => hasher.digest() };
};
export const sha256: typeof Platform.sha256 = (data) => hash(bytesOf(data));
export const sha256Hex: typeof Platform.sha256Hex = (data) => toHex(sha256(data));

export const verifyEd25519: typeof Platform.verifyEd25519 = (publicKey, message, signature) => {
  try {
    return ed25519.verify(signature, message, publicKey, { zip215: false });
  } catch {
    return false;
  }
};

export const verifyEd25519Aside: typeof Platform.verifyEd25519Aside = async (...given) => verifyEd25519(...given);

export const toBase64: typeof Platform.toBase64 = (bytes) =>
  btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

/** Like Node's, it never throws: `fromStrictBase64` is what refuses. */
export const fromBase64: typeof Platform.fromBase64 = (text) => {
  try {
    // Newer browsers do this many times faster, which a large report's first screen waits for.
    const { fromBase64: native } = Uint8Array as { fromBase64?(text: string): Uint8Array };
    if (native) return native(text);
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    return bytes;
  } catch {
    return new Uint8Array();
  }
};

const loadBrotli = once(async () => {
  const gzipped = new Blob([fromBase85(gzippedDecoder) as Uint8Array<ArrayBuffer>]);
  initSync({ module: await new Response(gzipped.stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer() });
});

export const decompress: typeof Platform.decompress = async (data, maxLength) => {
  await loadBrotli();
  const stream = new DecompressStream();
  try {
    const result = stream.decompress(data, maxLength + 1);
    const [isWhole, bytes] = [
      result.code === BrotliStreamResultCode.ResultSuccess && result.input_offset === data.length,
      result.buf,
    ];
    result.free();
    if (isWhole) return bytes;
    throw new Error("This is not one whole Brotli stream of that length");
  } finally {
    stream.free();
  }
};

export const compress: typeof Platform.compress = () => Promise.reject(new Error("A browser writes no container"));
