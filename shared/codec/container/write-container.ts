import { borrow, giveBack } from "../../base/buffer-pool.ts";
import { type ByteStream, concat, inPieces } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { rememberingLast } from "../../base/memo.ts";
import { compress, createSha256, sha256, toHex, toUtf8 } from "../../base/platform.ts";
import type { Signer } from "../../proof/keys.ts";
import { GrowingTree, leafHash } from "../../proof/merkle.ts";
import { canonicalJson } from "../../records/json.ts";
import { mayCompress } from "./compressible.ts";
import type { Lineage, Metadata, NewBlock } from "./file.ts";
import {
  type ContainerKind,
  encodeFooter,
  encodeFrameHead,
  encodeHeader,
  encodeIndexCount,
  encodeIndexRow,
  encodeSums,
  FRAME_HEAD_LENGTH,
  type FrameKind,
  MAX_FRAME_BYTES,
} from "./frames.ts";
import { signStatement } from "./statement.ts";

/** A block of up to this size shares a chunk with its neighbours; a larger one is cut into frames of it. */
export const PIECE_BYTES = 4 * MiB;
const GROUP_BYTES = 16 * MiB;
const GROUP_BLOCKS = 8192;
/** Blocks that do not compress gain nothing from a large chunk, and reading one of them reads its whole chunk. */
const PLAIN_CHUNK_BYTES = MiB;
/** This many blocks may always share the cost of a chunk, which is about 200 bytes. */
const PLAIN_CHUNK_BLOCKS = 8;
/** Compressing a shorter table saves a few bytes, and costs a trip to another thread. */
const SHORT_TABLE_BYTES = 200;

/** `fast` is several times quicker than `small`, and on prose leaves about a sixth more. */
export const COMPRESSIONS = ["fast", "small", "none"] as const;
export type Compression = (typeof COMPRESSIONS)[number];
/** How many groups, or pieces of a large block, are compressed while the next is read. `small` needs far more memory for each. */
const AHEAD: Record<Compression, number> = { fast: 2, small: 1, none: 0 };

export interface WriteOptions extends Lineage {
  /** By default, `small`. */
  compression?: Compression;
  kind: ContainerKind;
  signer: Signer;
  /** Gives the time of signing, and of each block that has none. */
  now(): string;
}

/** Turns blocks into the bytes of a signed container, in one pass and in bounded memory. */
export async function* writeContainer(
  blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>,
  { kind, compression, ...options }: WriteOptions,
): AsyncGenerator<Uint8Array> {
  const writer = new ContainerWriter(kind);
  yield* writer.add(blocks, { ...options, compression });
  yield* writer.end(options);
}

/** The same in stretches. Between two, its `offset` and `indexRows` are all that another writer needs to go on. */
export class ContainerWriter {
  offset: number;
  readonly tree = new GrowingTree();
  readonly indexRows: Uint8Array[];
  readonly #kind: ContainerKind;

  constructor(kind: ContainerKind, { offset = 0, indexRows = [] as Uint8Array[] } = {}) {
    this.#kind = kind;
    this.offset = offset;
    this.indexRows = indexRows;
    this.tree.append(leafHash([encodeHeader(kind)]));
    for (const row of indexRows) this.tree.append(row.subarray(-32));
  }

  async *add(
    blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>,
    { now, agent: fileAgent, compression = "small" }: Pick<WriteOptions, "now" | "agent" | "compression">,
  ): AsyncGenerator<Uint8Array> {
    if (this.offset === 0) yield* this.emit([encodeHeader(this.#kind)]);
    let [group, groupBytes] = [[] as Waiting[], 0];
    const packing: PackedGroup[] = [];
    const mostBytes = compression === "small" ? GROUP_BYTES : GROUP_BYTES / 2;
    const bareHead = rememberingLast(headOf);
    for await (const { data, type, time = now(), version = 1, agent, metadata } of blocks) {
      const ownAgent = agent === fileAgent ? undefined : agent;
      const head = metadata ? headOf(type, time, version, ownAgent, metadata) : bareHead(type, time, version, ownAgent);
      const small = data instanceof Uint8Array && data.length <= PIECE_BYTES;
      if (!small || group.length === GROUP_BLOCKS || groupBytes + head.length + data.length > mostBytes) {
        packing.push(packGroup(group, compression));
        for (const each of packing.splice(
          0,
          packing.length - (small && packing.at(-1)?.frame ? AHEAD[compression] : 0),
        ))
          yield* writeGroup(this, each);
        [group, groupBytes] = [[], 0];
      }
      if (small) {
        group.push({ head, data });
        groupBytes += head.length + data.length;
      } else yield* writeAlone(this, head, data instanceof Uint8Array ? [data] : data, compression);
    }
    for (const each of [...packing, packGroup(group, compression)]) yield* writeGroup(this, each);
  }

  async *end({ signer, now, ...lineage }: Omit<WriteOptions, "kind" | "compression">): AsyncGenerator<Uint8Array> {
    const indexOffset = this.offset;
    const index = plainFrame("I", [concat([encodeIndexCount(this.indexRows.length), ...this.indexRows])]);
    this.tree.append(leafHash(index));
    yield* this.emit(index);
    const rootHash = toHex(this.tree.root());
    const signed = await signStatement(
      { ...lineage, kind: this.#kind, rootHash, indexOffset, signedAt: now() },
      signer,
    );
    yield* this.emit([...plainFrame("Z", [signed]), encodeFooter(FRAME_HEAD_LENGTH + signed.length)]);
  }

  *emit(pieces: readonly Uint8Array[]): Generator<Uint8Array> {
    for (const piece of pieces) {
      this.offset += piece.length;
      yield piece;
    }
  }
}

function headOf(type: string, time: string, version: number, agent?: string, metadata: Metadata = {}): string {
  return canonicalJson({ type, time, version, metadata, agent });
}

type Frame = [head: Uint8Array, ...stored: Uint8Array[]];

/** A small block that waits to be compressed with its neighbours. */
interface Waiting {
  head: string;
  data: Uint8Array;
}

interface PackedGroup {
  hashed: (Waiting & { size: number; digest: Uint8Array })[];
  frame: Promise<Frame | undefined> | undefined;
}

function packGroup(group: readonly Waiting[], compression: Compression): PackedGroup {
  // Compression runs on another thread, so the blocks are hashed meanwhile.
  const frame = compressedFrame(
    "D",
    group.map(({ data }) => data),
    compression,
  );
  return { frame, hashed: group.map(({ head, data }) => ({ head, data, size: data.length, digest: sha256(data) })) };
}

async function* writeGroup(file: ContainerWriter, { hashed, frame }: PackedGroup): AsyncGenerator<Uint8Array> {
  if (hashed.length === 0) return;
  const packed = await frame;
  if (packed) for (const { data } of hashed) giveBack(data);
  for (const blocks of packed ? [hashed] : plainChunks(hashed)) {
    const data = blocks.map((block) => block.data).filter(({ length }) => length > 0);
    const frames = packed ? [packed] : data.length > 0 ? [plainFrame("D", data)] : [];
    yield* writeChunk(file, blocks, frames, () => blocks);
  }
}

function plainChunks<Block extends Waiting>(blocks: readonly Block[]): Block[][] {
  const chunks: Block[][] = [];
  let size = 0;
  for (const block of blocks) {
    const open = chunks.at(-1);
    size += block.data.length;
    if (open && (size <= PLAIN_CHUNK_BYTES || open.length < PLAIN_CHUNK_BLOCKS)) open.push(block);
    else {
      chunks.push([block]);
      size = block.data.length;
    }
  }
  return chunks;
}

async function* writeAlone(
  file: ContainerWriter,
  head: string,
  data: ByteStream,
  compression: Compression,
): AsyncGenerator<Uint8Array> {
  const hasher = createSha256();
  let size = 0;
  async function* frames(): AsyncGenerator<Frame> {
    const packing: { piece: Uint8Array; frame: PackedGroup["frame"] }[] = [];
    async function* allBut(count: number): AsyncGenerator<Frame> {
      for (const { piece, frame } of packing.splice(0, packing.length - count))
        yield (await frame) ?? plainFrame("D", [piece]);
    }
    for await (const piece of inPieces(data, PIECE_BYTES, borrow)) {
      packing.push({ piece, frame: compressedFrame("D", [piece], compression) });
      hasher.update(piece);
      size += piece.length;
      yield* allBut(packing.at(-1)?.frame ? AHEAD[compression] : 0);
    }
    yield* allBut(0);
  }
  yield* writeChunk(file, [{ head }], frames(), () => [{ size, digest: hasher.digest() }]);
}

async function* writeChunk(
  file: ContainerWriter,
  blocks: readonly { head: string }[],
  dataFrames: AsyncIterable<Frame> | Iterable<Frame>,
  blockSums: () => readonly { size: number; digest: Uint8Array }[],
): AsyncGenerator<Uint8Array> {
  const start = file.offset;
  const heads = toUtf8(`[${blocks.map(({ head }) => head).join(",")}]`);
  const plainTable = plainFrame("T", [heads]);
  const table = (heads.length > SHORT_TABLE_BYTES && (await compressedFrame("T", [heads], "small"))) || plainTable;
  yield* file.emit(table);
  const tableFrameLength = file.offset - start;
  // Uncompressed data is left out of this hash, since the blocks' own hashes already cover it.
  const framing = createSha256();
  for await (const frame of dataFrames) {
    for (const piece of isCompressed(frame) ? frame : [frame[0]]) framing.update(piece);
    yield* file.emit(frame);
  }
  const sums = plainFrame("S", [encodeSums(framing.digest(), blockSums())]);
  yield* file.emit(sums);
  const leaf = leafHash([...table, ...sums]);
  file.tree.append(leaf);
  file.indexRows.push(encodeIndexRow(start, tableFrameLength, blocks.length, leaf));
}

function plainFrame(kind: FrameKind, pieces: readonly Uint8Array[]): Frame {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  if (length > MAX_FRAME_BYTES) {
    throw new ThreadsealError("ERR_TOO_LARGE", `A container's index or metadata is over ${MAX_FRAME_BYTES / MiB} MiB`);
  }
  const head = encodeFrameHead({ kind, compressed: false, storedLength: length, length });
  // Many pieces are joined, since passing each on costs more than copying it.
  return pieces.length > 64 ? [head, concat(pieces)] : [head, ...pieces];
}

/** Undefined unless compressing saves a tenth or more. */
function compressedFrame(
  kind: FrameKind,
  pieces: readonly Uint8Array[],
  compression: Compression,
): PackedGroup["frame"] {
  if (compression === "none" || !mayCompress(pieces)) return undefined;
  const data = concat(pieces);
  const { length } = data;
  const frame = compress(data, compression).then((stored): Frame | undefined =>
    stored.length > length * 0.9
      ? undefined
      : [encodeFrameHead({ kind, compressed: true, storedLength: stored.length, length }), stored],
  );
  // A failure is met when its turn comes, if the writing gets that far.
  void Promise.allSettled([frame]);
  return frame;
}

function isCompressed([head]: Frame): boolean {
  return head[1] === 1;
}
