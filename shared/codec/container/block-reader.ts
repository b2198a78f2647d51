// Reads single blocks, each proven through the index. scan-container.ts reads the same bytes as a stream.
import { collect } from "../../base/bytes.ts";
import { defined } from "../../base/errors.ts";
import { KiB } from "../../base/limits.ts";
import { prefetch, type RangeSource } from "../../base/range-source.ts";
import { type ChunkTable, readData, readTable, splitData, WHOLE_BLOCK_BYTES } from "./chunks.ts";
import type { BlockInfo, FileReader } from "./file.ts";
import type { Chunk, Outline } from "./outline.ts";
import { summaryOf } from "./statement.ts";

/** Listing a chunk up to this size fetches all of it, since two reads would cost more. */
const SMALL_CHUNK_BYTES = 128 * KiB;

interface LoadedChunk {
  chunk: Chunk;
  source: RangeSource;
  table: ChunkTable;
  blocks?: Promise<Uint8Array[]>;
}

export class TsealReader implements FileReader {
  readonly info: FileReader["info"];
  readonly signature: FileReader["signature"];
  readonly #source: RangeSource;
  readonly #chunks: readonly Chunk[];
  /** Blocks are mostly read in order, so one chunk is worth keeping. */
  #last: LoadedChunk | undefined;

  constructor(source: RangeSource, { statement, kind, chunks, blockCount }: Outline) {
    ({ info: this.info, signature: this.signature } = summaryOf(statement, kind, source.size, blockCount));
    this.#source = source;
    this.#chunks = chunks;
  }

  async *blocks(): AsyncGenerator<BlockInfo> {
    for (const chunk of this.#chunks)
      for (const block of (await this.#load(chunk, SMALL_CHUNK_BYTES)).table.blocks) yield this.#withAgent(block);
  }

  async block(id: number): Promise<BlockInfo> {
    const { chunk, table } = await this.#loadFor(id);
    return this.#withAgent(defined(table.blocks[id - chunk.firstBlock]));
  }

  async *data(id: number): AsyncGenerator<Uint8Array> {
    const loaded = await this.#loadFor(id);
    const { chunk, source, table } = loaded;
    if (chunk.blockCount === 1) return yield* readData(source, chunk, table);
    loaded.blocks ??= collect(readData(source, chunk, table)).then(
      (data) => splitData(data, table),
      (error: unknown) => {
        loaded.blocks = undefined;
        throw error;
      },
    );
    // A copy, so that what the caller does with it cannot reach the next read.
    yield new Uint8Array(defined((await loaded.blocks)[id - chunk.firstBlock]));
  }

  #withAgent(block: BlockInfo): BlockInfo {
    return { ...block, agent: block.agent ?? this.info.agent };
  }

  /** Whoever asks for one block likely wants its bytes, so all but a large lone block comes in the same read. */
  #loadFor(id: number): Promise<LoadedChunk> {
    let [low, high] = [0, this.#chunks.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (defined(this.#chunks[middle]).firstBlock <= id) low = middle;
      else high = middle - 1;
    }
    const chunk = defined(this.#chunks[low]);
    return this.#load(chunk, chunk.blockCount > 1 ? Number.POSITIVE_INFINITY : WHOLE_BLOCK_BYTES);
  }

  async #load(chunk: Chunk, wholeUpTo: number): Promise<LoadedChunk> {
    if (this.#last?.chunk === chunk) return this.#last;
    const { start, end } = chunk;
    const source = end - start <= wholeUpTo ? await prefetch(this.#source, start, end) : this.#source;
    const loaded = { chunk, source, table: await readTable(source, chunk) };
    this.#last = loaded;
    return loaded;
  }
}
