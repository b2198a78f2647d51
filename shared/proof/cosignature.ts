// A witness's signature on a checkpoint (c2sp.org/tlog-cosignature, Ed25519). Its line holds a 4-byte key id,
// 8 bytes of big-endian Unix seconds, and the signature.

import { equalBytes, fromStrictBase64 } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { toHex, toUtf8 } from "../base/platform.ts";
import type { PublicKey } from "./keys.ts";
import { NOTE_ED25519, verifySignature } from "./keys.ts";
import { keyId } from "./note.ts";

const COSIGNATURE_ED25519 = 4;
/** The end of the year 9999, past which a time has no plain ISO form. */
const LATEST_SECONDS = 253_402_300_799n;

export interface WitnessKey {
  name: string;
  publicKey: PublicKey;
}

/** Takes `name+id+key`. Some witnesses publish their key marked as a plain Ed25519 one, and cosign with it all the same. */
export function parseWitnessKey(text: string, what = "The witness's key"): WitnessKey {
  const [, name = "", id, encoded = ""] = /^([^\s+]+)\+([0-9a-f]{8})\+(\S+)$/.exec(text.trim()) ?? [];
  const bytes = fromStrictBase64(encoded);
  const [type, publicKey] = [Number(bytes?.[0]), toHex(bytes?.subarray(1) ?? new Uint8Array())];
  const isEd25519 = publicKey.length === 64 && (type === COSIGNATURE_ED25519 || type === NOTE_ED25519[0]);
  if (isEd25519 && toHex(keyId(name, publicKey, Uint8Array.of(type))) === id) return { name, publicKey };
  const cause = text.startsWith("PRIVATE+")
    ? "is a private key"
    : "is not an Ed25519 verifier key, which reads NAME+ID+KEY";
  throw new ThreadsealError("ERR_INVALID_INPUT", `${what} ${cause}`);
}

/** When the witness saw the note's checkpoint, if this line is its signature on that. */
export function cosignedAt(note: string, line: string, { name, publicKey }: WitnessKey): string | undefined {
  const start = `— ${name} `;
  const bytes = line.startsWith(start) ? fromStrictBase64(line.slice(start.length)) : undefined;
  if (bytes?.length !== 76) return undefined;
  if (!equalBytes(bytes.subarray(0, 4), keyId(name, publicKey, Uint8Array.of(COSIGNATURE_ED25519)))) return undefined;
  const seconds = new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(4);
  const message = `cosignature/v1\ntime ${seconds}\n${note.slice(0, note.lastIndexOf("\n\n") + 1)}`;
  const holds = seconds <= LATEST_SECONDS && verifySignature(publicKey, toUtf8(message), bytes.subarray(12));
  return holds ? new Date(Number(seconds) * 1000).toISOString() : undefined;
}
