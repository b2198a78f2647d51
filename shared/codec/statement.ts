import * as z from "zod";
import { concat, equalBytes } from "../base/bytes.ts";
import { toUtf8 } from "../base/platform.ts";
import { type Signer, verifySignature } from "../proof/keys.ts";
import { count, hash, text } from "../records/fields.ts";
import { canonicalJson } from "../records/json.ts";
import { damaged, parsePart } from "./frames.ts";

/** A seal's first line is an origin and its second a number, so neither can be taken for the other. */
const PREAMBLE = toUtf8("threadseal statement v1\n");
const SIGNATURE_LENGTH = 64;

const statement = z.object({ kind: text, rootHash: hash, indexOffset: count, publicKey: hash, signedAt: text });

/** What a container's one signature says. */
export type Statement = z.infer<typeof statement>;

export async function signStatement(fields: Omit<Statement, "publicKey">, signer: Signer): Promise<Uint8Array> {
  const message = concat([PREAMBLE, toUtf8(`${canonicalJson({ ...fields, publicKey: signer.publicKey })}\n`)]);
  return concat([message, await signer.sign(message)]);
}

/** Checks the signature under the key that the statement itself names, which shows it intact but not trusted. */
export function openStatement(signed: Uint8Array): Statement {
  const message = signed.subarray(0, -SIGNATURE_LENGTH);
  if (!equalBytes(message.subarray(0, PREAMBLE.length), PREAMBLE)) throw damaged("The signed statement is malformed");
  const fields = parsePart(statement, message.subarray(PREAMBLE.length), "The signed statement");
  if (!verifySignature(fields.publicKey, message, signed.subarray(-SIGNATURE_LENGTH))) {
    throw damaged("The signature does not match the signed statement");
  }
  return fields;
}
