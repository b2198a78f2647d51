// MAIF signs each block whole, which KMS cannot. So a key made for one file signs it, and the KMS key certifies that key.
import * as z from "zod";
import type { PublicKey, Signer } from "../../proof/keys.ts";
import { hash } from "../../records/fields.ts";
import { damaged } from "../container/file.ts";
import { openSigned, signStatement } from "../container/statement.ts";

const KIND = "maif-key";

const certificate = z.object({ kind: z.literal(KIND), fileId: z.string(), fileKey: hash, publicKey: hash });

export function certify(fileId: string, fileKey: PublicKey, signer: Signer): Promise<Uint8Array> {
  return signStatement({ kind: KIND, fileId, fileKey }, signer);
}

/** The key that vouches for this file's key. */
export function certifierOf(signed: Uint8Array, fileId: string, fileKey: PublicKey): PublicKey {
  const stated = openSigned(certificate, signed, "key certificate");
  if (stated.fileId !== fileId || stated.fileKey !== fileKey) throw damaged("The key certificate is for another file");
  return stated.publicKey;
}
