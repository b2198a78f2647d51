// The bytes of a MAIF v3 file, whose header says 2.1. docs/reference/other-formats.md has the outline. Integers are big-endian.
import { concat, dataView, equalBytes, fromUtf8 } from "../../base/bytes.ts";
import { sha256, toUtf8 } from "../../base/platform.ts";
import { type PublicKey, verifySignatureAside } from "../../proof/keys.ts";

export const HEADER_LENGTH = 444;
export const BLOCK_HEAD_LENGTH = 372;
export const INDEX_ROW_LENGTH = 24;
export const FOOTER_LENGTH = 48;
export const NO_HASH = new Uint8Array(32);

const MAGIC_AND_VERSION = Uint8Array.of(...toUtf8("MAIF"), 0, 2, 0, 1);
/** Signed, finalized, and with provenance. */
const FILE_FLAGS = 7;
/** Signed and immutable. A block's signature leaves them out, so no other value is accepted. */
const BLOCK_FLAGS = 3;
const SIGNATURE_PREFIX = toUtf8("ED25519:");
const SIGNATURE_FIELD_LENGTH = 256;
const HEADER_SIGNED_LENGTH = 184;
const BLOCK_SIGNATURE_OFFSET = 104;

/** Each FourCC that MAIF knows, by its name in provenance, which is our block type too. */
export const FOURCC_OF: ReadonlyMap<string, string> = new Map([
  ["text", "TEXT"],
  ["embeddings", "EMBD"],
  ["image", "IMAG"],
  ["audio", "AUDI"],
  ["video", "VIDE"],
  ["knowledge", "KNOW"],
  ["metadata", "META"],
  ["binary", "BINA"],
]);

export function nameOfFourcc(fourcc: string): string | undefined {
  for (const [name, code] of FOURCC_OF) if (code === fourcc) return name;
  return undefined;
}

/** The metadata key under which a type travels that MAIF has no FourCC for. */
export const TYPE_KEY = "threadseal_type";
/** The type of the last block, when it certifies the file's key. */
export const CERTIFICATE_TYPE = "threadseal.maif-key";

/** As with a container, one wrong byte is damage and not another format. */
export function isMaif(start: Uint8Array): boolean {
  const matches = MAGIC_AND_VERSION.filter((byte, i) => start[i] === byte).length;
  return matches >= MAGIC_AND_VERSION.length - 1 || (fromUtf8(start.subarray(0, 4)) === "MAIF" && start[4] === 0);
}

export function signatureField(signature: Uint8Array): Uint8Array {
  const field = new Uint8Array(SIGNATURE_FIELD_LENGTH);
  field.set(concat([SIGNATURE_PREFIX, signature]));
  return field;
}

async function fieldSigns(field: Uint8Array, publicKey: PublicKey, message: Uint8Array): Promise<boolean> {
  const signature = field.subarray(SIGNATURE_PREFIX.length, SIGNATURE_PREFIX.length + 64);
  return equalBytes(field, signatureField(signature)) && verifySignatureAside(publicKey, message, signature);
}

export interface Header {
  /** Times are in microseconds since 1970. */
  createdAt: number;
  finalizedAt: number;
  fileId: Uint8Array;
  creatorId: Uint8Array;
  agentDid: Uint8Array;
  blockCount: number;
  provenanceOffset: number;
  securityOffset: number;
  indexOffset: number;
  rootHash: Uint8Array;
}

/** The part of the header that its signature covers. */
export function encodeHeader(header: Header): Uint8Array {
  const bytes = new Uint8Array(HEADER_SIGNED_LENGTH);
  const view = dataView(bytes);
  bytes.set(MAGIC_AND_VERSION);
  view.setUint32(8, FILE_FLAGS);
  view.setBigUint64(12, BigInt(header.createdAt));
  view.setBigUint64(20, BigInt(header.finalizedAt));
  bytes.set(header.fileId, 28);
  bytes.set(header.creatorId, 44);
  // MAIF decodes this field, so it is cut between characters.
  let end = 64;
  while ((Number(header.agentDid[end]) & 0xc0) === 0x80) end--;
  bytes.set(header.agentDid.subarray(0, end), 60);
  view.setUint32(124, header.blockCount);
  view.setBigUint64(128, BigInt(header.provenanceOffset));
  view.setBigUint64(136, BigInt(header.securityOffset));
  view.setBigUint64(144, BigInt(header.indexOffset));
  bytes.set(header.rootHash, 152);
  return bytes;
}

export function decodeHeader(bytes: Uint8Array): Header {
  const view = dataView(bytes);
  const long = (offset: number): number => Number(view.getBigUint64(offset));
  return {
    createdAt: long(12),
    finalizedAt: long(20),
    fileId: bytes.subarray(28, 44),
    creatorId: bytes.subarray(44, 60),
    agentDid: bytes.subarray(60, 124),
    blockCount: view.getUint32(124),
    provenanceOffset: long(128),
    securityOffset: long(136),
    indexOffset: long(144),
    rootHash: bytes.subarray(152, HEADER_SIGNED_LENGTH),
  };
}

export function hasKnownVersion(header: Uint8Array): boolean {
  return equalBytes(header.subarray(4, 8), MAGIC_AND_VERSION.subarray(4));
}

export function hasSignatureField(header: Uint8Array): boolean {
  return equalBytes(header.subarray(HEADER_SIGNED_LENGTH, HEADER_SIGNED_LENGTH + 8), SIGNATURE_PREFIX);
}

export async function headerIsSigned(header: Uint8Array, publicKey: PublicKey): Promise<boolean> {
  const end = HEADER_SIGNED_LENGTH + SIGNATURE_FIELD_LENGTH;
  const [message, field] = [header.subarray(0, HEADER_SIGNED_LENGTH), header.subarray(HEADER_SIGNED_LENGTH, end)];
  return header.subarray(end).every((byte) => byte === 0) && fieldSigns(field, publicKey, message);
}

export interface BlockHead {
  fourcc: string;
  version: number;
  time: number;
  blockId: Uint8Array;
  previousHash: Uint8Array;
  contentHash: Uint8Array;
  /** Of the whole block, head included. */
  length: number;
  metadataLength: number;
}

/** With an empty signature field. */
export function encodeBlockHead(head: BlockHead): Uint8Array {
  const bytes = new Uint8Array(BLOCK_HEAD_LENGTH);
  const view = dataView(bytes);
  view.setUint32(0, head.length);
  bytes.set(fourccBytes(head.fourcc), 4);
  view.setUint32(8, BLOCK_FLAGS);
  view.setUint32(12, head.version);
  view.setBigUint64(16, BigInt(head.time));
  bytes.set(head.blockId, 24);
  bytes.set(head.previousHash, 40);
  bytes.set(head.contentHash, 72);
  view.setUint32(360, head.metadataLength);
  return bytes;
}

export function decodeBlockHead(bytes: Uint8Array): BlockHead {
  const view = dataView(bytes);
  return {
    length: view.getUint32(0),
    fourcc: String.fromCharCode(...bytes.subarray(4, 8)),
    version: view.getUint32(12),
    time: Number(view.getBigUint64(16)),
    blockId: bytes.subarray(24, 40),
    previousHash: bytes.subarray(40, 72),
    contentHash: bytes.subarray(72, BLOCK_SIGNATURE_OFFSET),
    metadataLength: view.getUint32(360),
  };
}

function fourccBytes(fourcc: string): Uint8Array {
  return Uint8Array.from(fourcc, (character) => character.charCodeAt(0));
}

/** What a block's signature covers: its head without flags, signature or padding, then its data and metadata. */
export function blockMessage(head: Uint8Array, ...payload: Uint8Array[]): Uint8Array {
  const message = concat([head.subarray(0, BLOCK_SIGNATURE_OFFSET), head.subarray(360, 364), ...payload]);
  return message.fill(0, 8, 12);
}

export function setBlockSignature(head: Uint8Array, signature: Uint8Array): void {
  head.set(signatureField(signature), BLOCK_SIGNATURE_OFFSET);
}

export function blockIsSigned(block: Uint8Array, publicKey: PublicKey): Promise<boolean> {
  const message = blockMessage(block, block.subarray(BLOCK_HEAD_LENGTH));
  return fieldSigns(block.subarray(BLOCK_SIGNATURE_OFFSET, 360), publicKey, message);
}

export function hasPlainFlagsAndPadding(block: Uint8Array): boolean {
  return dataView(block).getUint32(8) === BLOCK_FLAGS && dataView(block).getBigUint64(364) === 0n;
}

export function contentHashOf(dataHash: Uint8Array, metadata: Uint8Array): Uint8Array {
  return metadata.length === 2 && fromUtf8(metadata) === "{}" ? dataHash : sha256(concat([dataHash, metadata]));
}

/** Not RFC 6962: an odd node pairs with itself, and nothing tells leaves from nodes. */
export function merkleRoot(contentHashes: readonly Uint8Array[]): Uint8Array {
  let level = contentHashes;
  while (level.length > 1) {
    const below = level;
    level = below.flatMap((left, i) => (i % 2 === 0 ? [sha256(concat([left, below[i + 1] ?? left]))] : []));
  }
  return level[0] ?? NO_HASH;
}

export function encodeIndexRow(offset: number, { length, fourcc }: Pick<BlockHead, "length" | "fourcc">): Uint8Array {
  const row = new Uint8Array(INDEX_ROW_LENGTH);
  dataView(row).setBigUint64(0, BigInt(offset));
  dataView(row).setBigUint64(8, BigInt(length));
  row.set(fourccBytes(fourcc), 16);
  dataView(row).setUint32(20, BLOCK_FLAGS);
  return row;
}

export function encodeFooter(fileLength: number, fileHash: Uint8Array): Uint8Array {
  const footer = concat([toUtf8("FIAM"), new Uint8Array(8), fileHash, new Uint8Array(4)]);
  dataView(footer).setBigUint64(4, BigInt(fileLength));
  return footer;
}

export function encodeSection(json: string): Uint8Array {
  const section = concat([new Uint8Array(4), toUtf8(json)]);
  dataView(section).setUint32(0, section.length - 4);
  return section;
}

/** Keeps microseconds, unless they are zero. Undefined past the year 2255, where a double no longer holds them. */
export function timeOf(microseconds: number): string | undefined {
  if (!Number.isSafeInteger(microseconds)) return undefined;
  const [time, rest] = [new Date(Math.floor(microseconds / 1000)).toISOString(), microseconds % 1000];
  return rest === 0 ? time : `${time.slice(0, -1)}${String(rest).padStart(3, "0")}Z`;
}

/** Undefined for a text that is no time from 1970 on. */
export function microsecondsOf(time: string): number | undefined {
  const microseconds = Date.parse(time) * 1000 + Number(/\.\d{3}(\d{3})Z$/.exec(time)?.[1] ?? 0);
  return Number.isSafeInteger(microseconds) && microseconds >= 0 ? microseconds : undefined;
}
