// The end of a container: its footer, statement and index, which together prove where each chunk is and what it holds.
import { dataView, equalBytes } from "../../base/bytes.ts";
import { KiB } from "../../base/limits.ts";
import { toHex } from "../../base/platform.ts";
import { prefetch, type RangeSource, readRange } from "../../base/range-source.ts";
import { GrowingTree, type Hash, leafHash } from "../../proof/merkle.ts";
import { damaged } from "./file.ts";
import {
  type ContainerKind,
  decodeFrameHead,
  decodeHeader,
  encodeFooter,
  FOOTER_LENGTH,
  FRAME_HEAD_LENGTH,
  type FrameKind,
  HEADER_LENGTH,
  INDEX_ROW_LENGTH,
  MAX_CHUNK_BLOCKS,
  MAX_FRAME_BYTES,
  sumsLength,
} from "./frames.ts";
import { checkStatement, openStatement, type SignedStatement } from "./statement.ts";

/** Enough for the statement and the index of a thousand chunks. */
const TAIL_BYTES = 64 * KiB;

export interface Chunk {
  start: number;
  dataStart: number;
  dataEnd: number;
  end: number;
  firstBlock: number;
  blockCount: number;
  leaf: Hash;
}

export interface Outline {
  kind: ContainerKind;
  statement: SignedStatement;
  chunks: Chunk[];
  blockCount: number;
}

export async function readOutline(whole: RangeSource): Promise<Outline> {
  const header = await readRange(whole, 0, HEADER_LENGTH);
  const kind = decodeHeader(header);
  const source = await prefetch(whole, Math.max(0, whole.size - TAIL_BYTES), whole.size);
  const footerStart = source.size - FOOTER_LENGTH;
  const footer = await readRange(source, footerStart, source.size);
  const statementLength = dataView(footer).getUint32(0);
  if (!equalBytes(footer, encodeFooter(statementLength)))
    throw damaged("The file does not end in its footer: it is cut short, added to or altered there");
  const statementStart = footerStart - statementLength;
  const signed = await wholeFrame(source, "Z", statementStart, footerStart);
  const statement = openStatement(signed.subarray(FRAME_HEAD_LENGTH));
  const index = await wholeFrame(source, "I", statement.indexOffset, statementStart);
  const chunks = decodeIndex(index.subarray(FRAME_HEAD_LENGTH), statement.indexOffset);
  const tree = new GrowingTree();
  for (const leaf of [leafHash([header]), ...chunks.map(({ leaf }) => leaf), leafHash([index])]) tree.append(leaf);
  checkStatement(statement, { kind, rootHash: toHex(tree.root()), indexOffset: statement.indexOffset });
  const last = chunks.at(-1);
  return { kind, statement, chunks, blockCount: last ? last.firstBlock + last.blockCount : 0 };
}

/** A plain frame, head included, that must fill a range exactly. */
async function wholeFrame(source: RangeSource, kind: FrameKind, start: number, end: number): Promise<Uint8Array> {
  const length = end - start - FRAME_HEAD_LENGTH;
  const misplaced = (): Error =>
    damaged(`The ${kind === "Z" ? "signed statement" : "index"} is not where it should be`);
  if (start < HEADER_LENGTH || length < 1 || length > MAX_FRAME_BYTES) throw misplaced();
  const bytes = await readRange(source, start, end);
  const head = decodeFrameHead(bytes, start);
  if (head.kind !== kind || head.length !== length) throw misplaced();
  return bytes;
}

function decodeIndex(index: Uint8Array, indexOffset: number): Chunk[] {
  const view = dataView(index);
  const malformed = (): Error => damaged("The index is malformed");
  if (index.length < 4 || index.length !== 4 + view.getUint32(0) * INDEX_ROW_LENGTH) throw malformed();
  const startAt = (row: number): number => (row < index.length ? Number(view.getBigUint64(row)) : indexOffset);
  if (startAt(4) !== HEADER_LENGTH) throw malformed();
  const chunks: Chunk[] = [];
  for (let [row, firstBlock] = [4, 0]; row < index.length; row += INDEX_ROW_LENGTH) {
    const [start, end] = [startAt(row), startAt(row + INDEX_ROW_LENGTH)];
    const [tableLength, blockCount] = [view.getUint32(row + 8), view.getUint32(row + 12)];
    const [dataStart, dataEnd] = [start + tableLength, end - FRAME_HEAD_LENGTH - sumsLength(blockCount)];
    const longestFrame = FRAME_HEAD_LENGTH + MAX_FRAME_BYTES;
    const fits =
      tableLength <= longestFrame && dataStart <= dataEnd && (blockCount === 1 || dataEnd - dataStart <= longestFrame);
    if (!fits || blockCount < 1 || blockCount > MAX_CHUNK_BLOCKS) throw malformed();
    const leaf = index.subarray(row + 16, row + INDEX_ROW_LENGTH);
    chunks.push({ start, dataStart, dataEnd, end, firstBlock, blockCount, leaf });
    firstBlock += blockCount;
  }
  return chunks;
}
