// The bytes of a .tseal container, as docs/reference/format.md specifies them. Integers are big-endian.
import * as z from "zod";
import { concat, dataView, equalBytes, fromUtf8 } from "../../base/bytes.ts";
import { messageOf, ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { toUtf8 } from "../../base/platform.ts";
import type { Hash } from "../../proof/merkle.ts";
import { count, text, validate } from "../../records/fields.ts";
import { isJsonObject, parseJson } from "../../records/json.ts";
import { damaged, type Metadata, unsupported } from "./file.ts";

export const FORMAT_VERSION = 1;
export const HEADER_LENGTH = 16;
export const FRAME_HEAD_LENGTH = 10;
export const FOOTER_LENGTH = 8;
export const SUM_LENGTH = 40;
export const INDEX_ROW_LENGTH = 48;
export const MAX_FRAME_BYTES = 32 * MiB;
export const MAX_CHUNK_BLOCKS = 65_536;

/** The high bit and the line ending show a file that was mangled as text. */
const MAGIC = Uint8Array.of(0x89, ...toUtf8("TSEAL\r\n"));
const END_MAGIC = toUtf8("TSEL");

const KIND_TAGS = { export: "EXPT", pack: "PACK" } as const;
export type ContainerKind = keyof typeof KIND_TAGS;

/** Table, data, sums, index and the signed statement. */
export type FrameKind = "T" | "D" | "S" | "I" | "Z";

export interface FrameHead {
  kind: FrameKind;
  compressed: boolean;
  storedLength: number;
  length: number;
}

/** Parses JSON from inside a container, where a malformed value means damage. */
export function parsePart<T>(schema: z.ZodType<T>, bytes: Uint8Array, name: string): T {
  try {
    return validate(schema, parseJson(fromUtf8(bytes) ?? "", "it"), "it");
  } catch (error) {
    throw damaged(`${name} is malformed: ${messageOf(error)}`);
  }
}

export function encodeHeader(kind: ContainerKind): Uint8Array {
  const header = concat([MAGIC, new Uint8Array(4), toUtf8(KIND_TAGS[kind])]);
  dataView(header).setUint16(8, FORMAT_VERSION);
  // The complement lets a reader tell a changed byte from a newer version.
  dataView(header).setUint16(10, 0xffff - FORMAT_VERSION);
  return header;
}

/** One wrong byte is damage to a container, not another format. */
export function isContainer(start: Uint8Array): boolean {
  const wrongBytes = start.subarray(0, MAGIC.length).filter((byte, i) => byte !== MAGIC[i]).length;
  return wrongBytes <= (start.length < HEADER_LENGTH ? 0 : 1);
}

export function decodeHeader(header: Uint8Array): ContainerKind {
  if (!isContainer(header)) throw new ThreadsealError("ERR_UNSUPPORTED_FORMAT", "This is not a Threadseal container");
  if (header.length < HEADER_LENGTH)
    throw damaged(header.length ? "The file ends inside its header" : "The file is empty");
  const version = dataView(header).getUint16(8);
  if (!equalBytes(header.subarray(0, MAGIC.length), MAGIC) || version + dataView(header).getUint16(10) !== 0xffff)
    throw damaged("The header is altered");
  if (version !== FORMAT_VERSION) throw unsupported(`The container has format ${version}`);
  const tag = fromUtf8(header.subarray(12));
  const kind = (Object.keys(KIND_TAGS) as ContainerKind[]).find((name) => KIND_TAGS[name] === tag);
  if (!kind) throw damaged("The header is altered");
  return kind;
}

export function encodeFrameHead({ kind, compressed, storedLength, length }: FrameHead): Uint8Array {
  const head = new Uint8Array(FRAME_HEAD_LENGTH);
  head.set([kind.charCodeAt(0), compressed ? 1 : 0]);
  dataView(head).setUint32(2, storedLength);
  dataView(head).setUint32(6, length);
  return head;
}

/** Checks every length, so that the caller can allocate by them. */
export function decodeFrameHead(head: Uint8Array, offset: number): FrameHead {
  const view = dataView(head);
  const kind = String.fromCharCode(view.getUint8(0));
  const [coding, storedLength, length] = [view.getUint8(1), view.getUint32(2), view.getUint32(6)];
  const sound =
    coding === 0
      ? "TDSIZ".includes(kind) && storedLength === length
      : coding === 1 && "TD".includes(kind) && storedLength < length;
  if (!sound || storedLength === 0 || length > MAX_FRAME_BYTES)
    throw damaged(`The frame at byte ${offset} is malformed`);
  return { kind: kind as FrameKind, compressed: coding === 1, storedLength, length };
}

export const blockTable = z
  .array(
    z.object({
      type: text,
      time: text,
      version: count,
      metadata: z.custom<Metadata>(isJsonObject, "must be an object"),
      agent: text.optional(),
    }),
  )
  .min(1)
  .max(MAX_CHUNK_BLOCKS);

/** What a chunk's table says of one block. */
export type BlockHead = z.infer<typeof blockTable>[number];

export function sumsLength(blockCount: number): number {
  return 32 + blockCount * SUM_LENGTH;
}

export function encodeSums(framing: Uint8Array, blocks: readonly { size: number; digest: Uint8Array }[]): Uint8Array {
  const sums = new Uint8Array(sumsLength(blocks.length));
  const view = dataView(sums);
  sums.set(framing);
  for (const [i, { size, digest }] of blocks.entries()) {
    view.setBigUint64(sumsLength(i), BigInt(size));
    sums.set(digest, sumsLength(i) + 8);
  }
  return sums;
}

export function encodeIndexRow(offset: number, tableFrameLength: number, blockCount: number, leaf: Hash): Uint8Array {
  const row = new Uint8Array(INDEX_ROW_LENGTH);
  dataView(row).setBigUint64(0, BigInt(offset));
  dataView(row).setUint32(8, tableFrameLength);
  dataView(row).setUint32(12, blockCount);
  row.set(leaf, 16);
  return row;
}

/** The index opens with the number of chunks, so that it is never empty. */
export function encodeIndexCount(chunks: number): Uint8Array {
  const bytes = new Uint8Array(4);
  dataView(bytes).setUint32(0, chunks);
  return bytes;
}

export function encodeFooter(statementFrameLength: number): Uint8Array {
  const footer = concat([new Uint8Array(4), END_MAGIC]);
  dataView(footer).setUint32(0, statementFrameLength);
  return footer;
}
