import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { createEncoder, generateKey, localSigner, openDecoder } from "../../clients/codec/index.ts";

export const key = generateKey();
export const signer = localSigner(key.privateKey);

export const fixturePath = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
export const fixture = (name) => readFileSync(fixturePath(name));

/** The bytes of a file that `add` fills. */
export async function encoded(add, options = {}) {
  const pieces = [];
  const encoder = createEncoder(new WritableStream({ write: (piece) => void pieces.push(piece) }), {
    signer,
    ...options,
  });
  await add(encoder);
  await encoder.finalize();
  return Buffer.concat(pieces);
}

export const verdictOf = async (bytes, trust = [key.publicKey]) => (await openDecoder(bytes, { trust })).verify();

export function flipped(bytes, ...offsets) {
  const copy = Buffer.from(bytes);
  for (const offset of offsets) copy[offset] ^= 1;
  return copy;
}

/** A source that notes each range that is asked of it. */
export function watched(bytes) {
  const reads = [];
  return { reads, size: bytes.length, read: (start, end) => reads.push(end - start) && [bytes.subarray(start, end)] };
}
