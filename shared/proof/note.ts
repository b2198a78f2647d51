// Signed notes (c2sp.org/signed-note): a text that ends in a newline, an empty line, and one line
// for each signature:  "— <key name> <base64 of 4-byte key id ‖ signature>".
import { concat, equalBytes, fromStrictBase64 } from "../base/bytes.ts";
import { fromHex, sha256, toBase64, toHex, toUtf8 } from "../base/platform.ts";
import { NOTE_ED25519, type PublicKey, type Signer, verifySignature } from "./keys.ts";

const MAX_SIGNATURES = 100;

/** The first four bytes of SHA-256(name ‖ LF ‖ type ‖ key). */
export function keyId(name: string, publicKey: PublicKey, type: Uint8Array = NOTE_ED25519): Uint8Array {
  return sha256(concat([toUtf8(`${name}\n`), type, fromHex(publicKey)])).subarray(0, 4);
}

/** The key in the form that other signed-note tools take. */
export function verifierKey(name: string, publicKey: PublicKey): string {
  return `${name}+${toHex(keyId(name, publicKey))}+${toBase64(concat([NOTE_ED25519, fromHex(publicKey)]))}`;
}

export async function signNote(text: string, name: string, signer: Signer): Promise<string> {
  const signature = await signer.sign(toUtf8(text));
  return `${text}\n— ${name} ${toBase64(concat([keyId(name, signer.publicKey), signature]))}\n`;
}

/** The note's text if it is well formed and signed by this key under this name. Other signers' lines are ignored. */
export function openNote(note: string, name: string, publicKey: PublicKey): string | undefined {
  const split = note.lastIndexOf("\n\n");
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the format forbids exactly these
  if (split < 0 || !note.endsWith("\n") || /[\0-\x09\x0b-\x1f\p{Cs}]/u.test(note)) return undefined;
  const text = note.slice(0, split + 1);
  const lines = note.slice(split + 2, -1).split("\n");
  if (lines.length > MAX_SIGNATURES) return undefined;
  const id = keyId(name, publicKey);
  let signed = false;
  for (const line of lines) {
    const [, signerName, encoded = ""] = /^— ([^\s+]+) (\S+)$/.exec(line) ?? [];
    const bytes = fromStrictBase64(encoded);
    if (!bytes || bytes.length < 5) return undefined;
    if (signerName !== name || !equalBytes(bytes.subarray(0, 4), id)) continue;
    if (!verifySignature(publicKey, toUtf8(text), bytes.subarray(4))) return undefined;
    signed = true;
  }
  return signed ? text : undefined;
}
