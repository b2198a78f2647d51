import * as z from "zod";
import { concat, equalBytes } from "../../base/bytes.ts";
import { sha256Hex, toUtf8 } from "../../base/platform.ts";
import { type Signer, verifySignature } from "../../proof/keys.ts";
import { count, hash, text } from "../../records/fields.ts";
import { canonicalJson } from "../../records/json.ts";
import { damaged, type FileSummary } from "./file.ts";
import { type ContainerKind, FORMAT_VERSION, parsePart } from "./frames.ts";

/** A seal's first line is an origin and its second a number, so neither can be taken for the other. */
const PREAMBLE = toUtf8("threadseal statement v1\n");
const SIGNATURE_LENGTH = 64;

export const lineage = z.object({
  agent: text.optional(),
  createdAt: text.optional(),
  predecessor: hash.optional(),
  convertedFrom: z.object({ format: text, publicKey: hash.optional() }).optional(),
});

const statement = lineage.extend({ kind: text, rootHash: hash, indexOffset: count, publicKey: hash, signedAt: text });

/** What a container's one signature says. */
export type Statement = z.infer<typeof statement>;
export type SignedStatement = Statement & { id: string };

export async function signStatement(
  fields: { kind: string; [key: string]: unknown },
  signer: Signer,
): Promise<Uint8Array> {
  const message = concat([PREAMBLE, toUtf8(`${canonicalJson({ ...fields, publicKey: signer.publicKey })}\n`)]);
  return concat([message, await signer.sign(message)]);
}

/** Checks the signature under the key that the statement itself names, which shows it intact but not trusted. */
export function openSigned<Fields extends { publicKey: string }>(
  schema: z.ZodType<Fields>,
  signed: Uint8Array,
  name: string,
): Fields {
  const message = signed.subarray(0, -SIGNATURE_LENGTH);
  if (!equalBytes(message.subarray(0, PREAMBLE.length), PREAMBLE)) throw damaged(`The ${name} is malformed`);
  const fields = parsePart(schema, message.subarray(PREAMBLE.length), `The ${name}`);
  if (!verifySignature(fields.publicKey, message, signed.subarray(-SIGNATURE_LENGTH)))
    throw damaged(`The signature does not match the ${name}`);
  return fields;
}

export function openStatement(signed: Uint8Array): SignedStatement {
  return { ...openSigned(statement, signed, "signed statement"), id: sha256Hex(signed) };
}

export function checkStatement(stated: Statement, found: Pick<Statement, "kind" | "rootHash" | "indexOffset">): void {
  if (stated.rootHash !== found.rootHash || stated.indexOffset !== found.indexOffset || stated.kind !== found.kind)
    throw damaged("The content is not what was signed");
}

export function summaryOf(
  { id, agent, createdAt, predecessor, convertedFrom, publicKey, signedAt, rootHash }: SignedStatement,
  kind: ContainerKind,
  size: number,
  blockCount: number,
): Required<FileSummary> {
  const told = { agent, createdAt: createdAt ?? signedAt, predecessor, convertedFrom };
  return {
    info: { format: "tseal", version: FORMAT_VERSION, kind, size, blockCount, id, ...told },
    signature: { publicKey, signedAt, rootHash },
  };
}
