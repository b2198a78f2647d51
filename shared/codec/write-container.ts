import { ByteReader } from "../base/byte-reader.ts";
import { type ByteStream, concat } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import { compress, createSha256, sha256, toHex, toUtf8 } from "../base/platform.ts";
import type { Signer } from "../proof/keys.ts";
import { GrowingTree, leafHash } from "../proof/merkle.ts";
import { canonicalJson } from "../records/json.ts";
import {
  type BlockHead,
  type ContainerKind,
  encodeFooter,
  encodeFrameHead,
  encodeHeader,
  encodeIndexCount,
  encodeIndexRow,
  encodeSum,
  FRAME_HEAD_LENGTH,
  type FrameKind,
  MAX_FRAME_BYTES,
} from "./frames.ts";
import { signStatement } from "./statement.ts";

/** A block of up to this size shares a chunk with its neighbours; a larger one is cut into frames of it. */
export const PIECE_BYTES = 4 * MiB;
const GROUP_BYTES = 16 * MiB;
const GROUP_BLOCKS = 8192;

export interface NewBlock extends Pick<BlockHead, "type">, Partial<Omit<BlockHead, "type">> {
  data: Uint8Array | AsyncIterable<Uint8Array>;
}

export interface WriteOptions {
  kind: ContainerKind;
  signer: Signer;
  /** When the container was made, and the time of each block that gives none. */
  time: string;
}

/** Turns blocks into the bytes of a signed container, in one pass and in bounded memory. */
export async function* writeContainer(
  blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>,
  { kind, signer, time }: WriteOptions,
): AsyncGenerator<Uint8Array> {
  const file = new FileState();
  const header = encodeHeader(kind);
  file.tree.append(leafHash([header]));
  yield* file.emit([header]);

  let group = new Group();
  for await (const { data, type, time: blockTime = time, version = 1, metadata = {} } of blocks) {
    const head = canonicalJson({ type, time: blockTime, version, metadata });
    const small = data instanceof Uint8Array && data.length <= PIECE_BYTES;
    if (!small || !group.hasRoom(head, data)) {
      yield* group.write(file);
      group = new Group();
    }
    if (small) group.add(head, data);
    else yield* writeAlone(file, head, data instanceof Uint8Array ? [data] : data);
  }
  yield* group.write(file);

  const indexOffset = file.offset;
  const index = plainFrame("I", concat([encodeIndexCount(file.indexRows.length), ...file.indexRows]));
  file.tree.append(leafHash(index));
  yield* file.emit(index);
  const signed = await signStatement({ kind, rootHash: toHex(file.tree.root()), indexOffset, signedAt: time }, signer);
  yield* file.emit([...plainFrame("Z", signed), encodeFooter(FRAME_HEAD_LENGTH + signed.length)]);
}

type Frame = [head: Uint8Array, stored: Uint8Array];

class FileState {
  offset = 0;
  readonly tree = new GrowingTree();
  readonly indexRows: Uint8Array[] = [];

  *emit(pieces: readonly Uint8Array[]): Generator<Uint8Array> {
    for (const piece of pieces) {
      this.offset += piece.length;
      yield piece;
    }
  }
}

/** Small blocks that wait to be compressed together. */
class Group {
  readonly #heads: string[] = [];
  readonly #data: Uint8Array[] = [];
  #bytes = 0;

  hasRoom(head: string, data: Uint8Array): boolean {
    return this.#heads.length < GROUP_BLOCKS && this.#bytes + head.length + data.length <= GROUP_BYTES;
  }

  add(head: string, data: Uint8Array): void {
    this.#heads.push(head);
    this.#data.push(data);
    this.#bytes += head.length + data.length;
  }

  async *write(file: FileState): AsyncGenerator<Uint8Array> {
    if (this.#heads.length === 0) return;
    const data = concat(this.#data);
    // Compression runs on another thread, so the blocks are hashed meanwhile.
    const packing = data.length > 0 ? packedFrame("D", data) : undefined;
    const sums = this.#data.map((bytes) => encodeSum(bytes.length, sha256(bytes)));
    yield* writeChunk(file, this.#heads, packing ? [await packing] : [], () => sums);
  }
}

async function* writeAlone(file: FileState, head: string, data: ByteStream): AsyncGenerator<Uint8Array> {
  const hasher = createSha256();
  const reader = new ByteReader(data);
  async function* frames(): AsyncGenerator<Frame> {
    // Media files do not compress, so one failure ends the attempts for the whole block.
    let worthTrying = true;
    for (let piece = await reader.read(PIECE_BYTES); piece.length > 0; piece = await reader.read(PIECE_BYTES)) {
      hasher.update(piece);
      const frame: Frame = worthTrying ? await packedFrame("D", piece) : plainFrame("D", piece);
      worthTrying = isCompressed(frame);
      yield frame;
    }
  }
  try {
    yield* writeChunk(file, [head], frames(), () => [encodeSum(reader.position, hasher.digest())]);
  } finally {
    await reader.close();
  }
}

async function* writeChunk(
  file: FileState,
  heads: readonly string[],
  dataFrames: AsyncIterable<Frame> | Iterable<Frame>,
  blockSums: () => Uint8Array[],
): AsyncGenerator<Uint8Array> {
  const start = file.offset;
  const table = await packedFrame("T", toUtf8(`[${heads.join(",")}]`));
  yield* file.emit(table);
  const tableFrameLength = file.offset - start;
  // Uncompressed data is left out of this hash, since the blocks' own hashes already cover it.
  const framing = createSha256();
  for await (const frame of dataFrames) {
    for (const piece of isCompressed(frame) ? frame : [frame[0]]) framing.update(piece);
    yield* file.emit(frame);
  }
  const sums = plainFrame("S", concat([framing.digest(), ...blockSums()]));
  yield* file.emit(sums);
  const leaf = leafHash([...table, ...sums]);
  file.tree.append(leaf);
  file.indexRows.push(encodeIndexRow(start, tableFrameLength, heads.length, leaf));
}

function plainFrame(kind: FrameKind, data: Uint8Array): Frame {
  if (data.length > MAX_FRAME_BYTES) {
    throw new ThreadsealError("ERR_TOO_LARGE", `A container's index or metadata is over ${MAX_FRAME_BYTES / MiB} MiB`);
  }
  return [encodeFrameHead({ kind, compressed: false, storedLength: data.length, length: data.length }), data];
}

/** Compresses where that saves a tenth or more. */
async function packedFrame(kind: FrameKind, data: Uint8Array): Promise<Frame> {
  const plain = plainFrame(kind, data);
  const stored = await compress(data);
  if (stored.length > data.length * 0.9) return plain;
  return [encodeFrameHead({ kind, compressed: true, storedLength: stored.length, length: data.length }), stored];
}

function isCompressed([head]: Frame): boolean {
  return head[1] === 1;
}
