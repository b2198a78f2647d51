import { concat, equalBytes, fromStrictBase64 } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { fromHex, sha256Hex, toBase64, toHex, verifyEd25519, verifyEd25519Aside } from "../base/platform.ts";

/** A raw Ed25519 public key, as 64 lowercase hex digits. */
export type PublicKey = string;

/** Signs with plain Ed25519. Messages are at most 4,096 bytes, which is what KMS takes. */
export interface Signer {
  readonly publicKey: PublicKey;
  /** True if the key is at hand, so that it may be asked for many signatures, over messages of any length. */
  readonly local?: boolean;
  sign(message: Uint8Array): Promise<Uint8Array>;
}

/** The DER SubjectPublicKeyInfo of an Ed25519 key is these bytes, then the key (RFC 8410). */
const SPKI_PREFIX = fromHex("302a300506032b6570032100");

/** The byte that marks an Ed25519 key in a signed note's key id and verifier key. */
export const NOTE_ED25519 = Uint8Array.of(1);

export function verifySignature(publicKey: PublicKey, message: Uint8Array, signature: Uint8Array): boolean {
  return signature.length === 64 && verifyEd25519(fromHex(publicKey), message, signature);
}

export async function verifySignatureAside(
  publicKey: PublicKey,
  message: Uint8Array,
  signature: Uint8Array,
): Promise<boolean> {
  return signature.length === 64 && verifyEd25519Aside(fromHex(publicKey), message, signature);
}

function keyAfter(prefix: Uint8Array, bytes: Uint8Array | undefined): PublicKey | undefined {
  const fits = bytes?.length === prefix.length + 32 && equalBytes(bytes.subarray(0, prefix.length), prefix);
  return fits ? toHex(bytes.subarray(prefix.length)) : undefined;
}

export function keyFromSpki(der: Uint8Array | undefined): PublicKey | undefined {
  return keyAfter(SPKI_PREFIX, der);
}

function toSpki(publicKey: PublicKey): Uint8Array {
  return concat([SPKI_PREFIX, fromHex(publicKey)]);
}

export function toPem(publicKey: PublicKey): string {
  return `-----BEGIN PUBLIC KEY-----\n${toBase64(toSpki(publicKey))}\n-----END PUBLIC KEY-----\n`;
}

/** SHA-256 of the DER key, as `openssl pkey -pubin -outform DER | sha256sum` gives it. */
export function fingerprintOf(publicKey: PublicKey): string {
  return sha256Hex(toSpki(publicKey));
}

/**
 * Finds the public keys in a text: PEM blocks (inside the JSON of `threadseal key --json` too),
 * signed-note verifier keys, or lines of 64 hex digits. Throws if there is none.
 */
export function parsePublicKeys(text: string, name = "The key"): PublicKey[] {
  const refuse = (cause: string): Error => new ThreadsealError("ERR_INVALID_INPUT", `${name} ${cause}`);
  if (text.includes("PRIVATE KEY-----")) throw refuse("is a private key; use the output of `threadseal key`");
  const pems = [...text.matchAll(/-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----/g)];
  const lines = text.split(/[\r\n]+/).map((line) => line.trim());
  const found =
    pems.length > 0
      ? pems.map(([, body]) => keyFromSpki(fromStrictBase64(String(body).replace(/\s|\\[rn]/g, ""))))
      : lines.filter((line) => line !== "" && !line.startsWith("#")).map(keyFromLine);
  const keys = found.filter((key) => key !== undefined);
  if (keys.length === 0 || keys.length < found.length) {
    throw refuse("is not an Ed25519 public key; use the output of `threadseal key`");
  }
  return [...new Set(keys)];
}

function keyFromLine(line: string): PublicKey | undefined {
  if (/^[0-9a-f]{64}$/i.test(line)) return line.toLowerCase();
  const encoded = /^[^\s+]+\+[0-9a-f]{8}\+(\S+)$/.exec(line)?.[1];
  return encoded === undefined ? undefined : keyAfter(NOTE_ED25519, fromStrictBase64(encoded));
}

/** A key that is trusted for every package, or only for those whose names start with one of its prefixes. */
export interface KeyTrust {
  publicKey: PublicKey;
  prefixes?: string[];
}

/** The keys that count for a package. For a file that holds none, only unlimited keys do. */
export function keysFor(packageId: string | undefined, keys: readonly KeyTrust[]): PublicKey[] {
  return keys
    .filter(({ prefixes }) => !prefixes || prefixes.some((prefix) => packageId?.startsWith(prefix)))
    .map(({ publicKey }) => publicKey);
}
