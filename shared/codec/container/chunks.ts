// One chunk of a container, found and proven through the index.
import { collect, type Digest, dataView, digestOf, equalBytes } from "../../base/bytes.ts";
import { defined } from "../../base/errors.ts";
import { KiB, MiB } from "../../base/limits.ts";
import { createSha256, sha256Hex } from "../../base/platform.ts";
import { type Range, type RangeSource, readRange } from "../../base/range-source.ts";
import { leafHash } from "../../proof/merkle.ts";
import { type BlockInfo, damaged, type Fault, faultsIn, wrongHash } from "./file.ts";
import { decodeSums, decodeTable, FrameReader } from "./frame-reader.ts";
import { encodeFrameHead, FRAME_HEAD_LENGTH, MAX_FRAME_BYTES } from "./frames.ts";
import type { Chunk } from "./outline.ts";

/** Up to this size a chunk is fetched in one read, and a lone block is held whole. */
export const WHOLE_BLOCK_BYTES = 8 * MiB;
/** For smaller blocks, telling the source where they lie costs more than hashing them here. */
const IN_PLACE_BLOCK_BYTES = 16 * KiB;

export interface ChunkTable {
  blocks: BlockInfo[];
  framing: Uint8Array;
  /** The blocks' sizes together. */
  size: number;
}

export async function readTable(source: RangeSource, chunk: Chunk): Promise<ChunkTable> {
  const { start, dataStart, dataEnd, end, firstBlock, blockCount } = chunk;
  const [table, sums] = await Promise.all([readRange(source, start, dataStart), readRange(source, dataEnd, end)]);
  if (!equalBytes(leafHash([table, sums]), chunk.leaf)) throw chunkDamaged(chunk, "the table or the sums are altered");
  const [tableReader, sumsReader] = [new FrameReader([table], start), new FrameReader([sums], dataEnd)];
  const tableFrame = await tableReader.next("T");
  const heads = await decodeTable(tableFrame, await tableReader.take(tableFrame.storedLength));
  const { framing, blocks } = decodeSums(await sumsReader.next("S"), await sumsReader.upTo(sums.length), blockCount);
  const size = blocks.reduce((sum, block) => sum + block.size, 0);
  const isPossible = size <= (blockCount > 1 ? MAX_FRAME_BYTES : Number.MAX_SAFE_INTEGER);
  if (!isPossible || tableReader.position !== dataStart || heads.length !== blockCount)
    throw chunkDamaged(chunk, "the table, the sums and the index do not agree");
  return { framing, size, blocks: heads.map((head, i) => ({ id: firstBlock + i, ...head, ...defined(blocks[i]) })) };
}

/** The chunk's decoded bytes, never more than its blocks state. With `strict`, the frames themselves are checked too. */
export async function* readData(
  source: RangeSource,
  chunk: Chunk,
  table: ChunkTable,
  strict = false,
): AsyncGenerator<Uint8Array> {
  const { dataStart, dataEnd, blockCount } = chunk;
  const reader = new FrameReader(dataStart < dataEnd ? source.read(dataStart, dataEnd) : [], dataStart);
  const framing = createSha256();
  try {
    for (let [size, frames] = [0, 0]; reader.position < dataEnd; frames++) {
      const frame = await reader.next("D");
      size += frame.length;
      if (size > table.size || (blockCount > 1 && frames > 0)) throw damaged("the data is longer than its blocks");
      yield* reader.data(frame, framing);
    }
    if (strict && !equalBytes(framing.digest(), table.framing)) throw damaged("the data does not match its hash");
  } catch (error) {
    throw chunkDamaged(chunk, defined(faultsIn(error)[0]).message.replace(/^The/, "the"));
  } finally {
    await reader.close();
  }
}

/** Cuts a chunk's data into its blocks. */
export function splitData(data: Uint8Array, { blocks }: ChunkTable): Uint8Array[] {
  let end = 0;
  return blocks.map(({ size }) => {
    end += size;
    return data.subarray(end - size, end);
  });
}

export async function faultsInChunk(source: RangeSource, chunk: Chunk): Promise<Fault[]> {
  try {
    const table = await readTable(source, chunk);
    const found = (await digestsInPlace(source, chunk, table)) ?? (await digestsOfData(source, chunk, table));
    return table.blocks
      .filter(({ size, sha256 }, i) => found[i]?.size !== size || found[i].sha256 !== sha256)
      .flatMap((block) => faultsIn(wrongHash(block)));
  } catch (error) {
    return faultsIn(error).map((fault) => ({ ...fault, block: chunk.firstBlock }));
  }
}

async function digestsOfData(source: RangeSource, chunk: Chunk, table: ChunkTable): Promise<Digest[]> {
  const data = readData(source, chunk, table, true);
  if (chunk.blockCount === 1) return [await digestOf(data)];
  return splitData(await collect(data), table).map((bytes) => ({ size: bytes.length, sha256: sha256Hex(bytes) }));
}

/** Has the source hash the blocks where they lie. Undefined unless it can, and the frames are all plain and as signed. */
async function digestsInPlace(source: RangeSource, chunk: Chunk, table: ChunkTable): Promise<Digest[] | undefined> {
  const { dataStart, dataEnd, blockCount } = chunk;
  if (!source.hashRanges || table.size < blockCount * IN_PLACE_BLOCK_BYTES || table.size >= dataEnd - dataStart)
    return undefined;
  const [framing, frames] = [createSha256(), [] as Range[]];
  let end = dataStart;
  while (end < dataEnd) {
    const head = await readRange(source, end, end + FRAME_HEAD_LENGTH);
    const length = dataView(head).getUint32(2);
    const plain = encodeFrameHead({ kind: "D", compressed: false, storedLength: length, length });
    const isLast = end + FRAME_HEAD_LENGTH + length >= dataEnd;
    if (!equalBytes(head, plain) || length < (isLast ? 1 : IN_PLACE_BLOCK_BYTES) || length > MAX_FRAME_BYTES)
      return undefined;
    framing.update(head);
    end += FRAME_HEAD_LENGTH + length;
    frames.push({ start: end - length, end });
  }
  const fills = end === dataEnd && end - dataStart - frames.length * FRAME_HEAD_LENGTH === table.size;
  if (!fills || (blockCount > 1 && frames.length > 1) || !equalBytes(framing.digest(), table.framing)) return undefined;
  let start = dataStart + FRAME_HEAD_LENGTH;
  const shares = table.blocks.map(({ size }) => {
    start += size;
    return [{ start: start - size, end: start }];
  });
  const hashes = await source.hashRanges(blockCount === 1 ? [frames] : shares);
  return table.blocks.map(({ size }, i) => ({ size, sha256: defined(hashes[i]) }));
}

function chunkDamaged({ firstBlock, blockCount }: Chunk, cause: string): Error {
  const blocks = blockCount === 1 ? `block ${firstBlock}` : `blocks ${firstBlock} to ${firstBlock + blockCount - 1}`;
  return damaged(`In ${blocks}, ${cause}`, firstBlock);
}
