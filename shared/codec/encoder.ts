import * as z from "zod";
import { borrow } from "../base/buffer-pool.ts";
import type { ByteStream, Digest } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { rememberingLast } from "../base/memo.ts";
import { toUtf8 } from "../base/platform.ts";
import { piecesOf } from "../base/range-source.ts";
import { boundedName, validate } from "../records/fields.ts";
import { canonicalJson, isJsonObject, type Json, parseJson } from "../records/json.ts";
import { checkShape, encodeEmbeddings, type Vector } from "./blocks/embeddings.ts";
import type { Metadata, NewBlock } from "./container/file.ts";
import { PIECE_BYTES } from "./container/write-container.ts";

const MOST_METADATA_CHARACTERS = 4 * MiB;

export const agentName = boundedName(LIMITS.agentBytes);

const blockOptions = z.object({
  type: boundedName(256).optional(),
  agent: agentName.optional(),
  version: z
    .int()
    .min(0)
    .max(2 ** 32 - 1)
    .optional(),
});

export interface BlockOptions {
  /** Any JSON object. */
  metadata?: Metadata;
  /** Who adds this block, if not the file's agent. */
  agent?: string;
  /** The version of the block's own content; 1 by default. */
  version?: number;
}

export interface TypedBlockOptions extends BlockOptions {
  /** `binary` by default. Also `text`, `image`, `audio`, `video`, `embeddings`, `metadata`, or any name of yours. */
  type?: string;
}

function refuse(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/**
 * Writes one file. Each `add` gives the new block's id, and resolves once there is room for more. A block that is
 * refused leaves the encoder as it was; a failure while writing ends it, and leaves no file. Get one from `createEncoder`.
 */
export class Encoder {
  readonly #queue: { block: NewBlock; taken(): void }[] = [];
  readonly #written: Promise<Pick<Digest, "size">>;
  readonly #waiting = new Set<(error: unknown) => void>();
  #wake = (): void => {};
  #state: "open" | "finalized" | "aborted" = "open";
  #failure: { error: unknown } | undefined;
  #blockCount = 0;
  // Checking the options and writing out the time each cost as much as hashing a small block, and neighbours mostly share them.
  readonly #checked = rememberingLast((type?: string, agent?: string, version?: number) =>
    validate(blockOptions, { type, agent, version }, "options"),
  );
  readonly #timeOf = rememberingLast((milliseconds: number) => new Date(milliseconds).toISOString());

  /** @internal */
  constructor(write: (blocks: AsyncIterable<NewBlock>) => Promise<Pick<Digest, "size">>) {
    this.#written = write(this.#blocks());
    this.#written.catch((error: unknown) => {
      this.#failure = { error };
      for (const reject of this.#waiting) reject(error);
    });
  }

  async addText(text: string, options: BlockOptions = {}): Promise<number> {
    if (typeof text !== "string") throw refuse("text must be a string");
    if (/\p{Cs}/u.test(text))
      throw refuse("text holds a lone surrogate, which UTF-8 cannot; add it as JSON or as bytes");
    return this.#add(toUtf8(text), { ...options, type: "text" });
  }

  /** `bytes` may be reused once this has resolved. */
  async addBinary(bytes: Uint8Array, options: TypedBlockOptions = {}): Promise<number> {
    if (!(bytes instanceof Uint8Array)) throw refuse("bytes must be a Uint8Array");
    if (options.type === "embeddings") checkShape(options.metadata ?? {}, bytes.length, "The block");
    if (bytes.length > PIECE_BYTES) return this.#add([bytes], options);
    // A small block waits for its neighbours, long after this has resolved.
    const copy = borrow(bytes.length);
    copy.set(bytes);
    return this.#add(copy, options);
  }

  /** Stores float32 vectors of one length. The metadata gains `count`, `dimensions` and `dtype`; if it states them, they must be right. */
  async addEmbeddings(vectors: readonly Vector[], options: BlockOptions = {}): Promise<number> {
    const { data, shape } = encodeEmbeddings(vectors);
    for (const [key, value] of Object.entries(shape)) {
      const stated = options.metadata?.[key] ?? value;
      if (stated !== value) throw refuse(`metadata.${key} is ${stated}, but the vectors give ${value}`);
    }
    return this.#add(data, { ...options, type: "embeddings", metadata: { ...options.metadata, ...shape } });
  }

  /** A block of any size, read to its end before this resolves. */
  async addStream(stream: ByteStream | ReadableStream<Uint8Array>, options: TypedBlockOptions = {}): Promise<number> {
    if (stream instanceof Uint8Array) return this.addBinary(stream, options);
    if (stream instanceof ReadableStream) return this.#add(piecesOf(stream), options);
    if (typeof stream !== "object" || !(Symbol.asyncIterator in stream || Symbol.iterator in stream))
      throw refuse("stream must be a stream or an iterable of bytes");
    return this.#add(stream, options);
  }

  /** Signs the file, and only then gives it its name. */
  async finalize(): Promise<{ size: number; blockCount: number }> {
    this.#requireOpen();
    this.#state = "finalized";
    this.#wake();
    return { size: (await this.#written).size, blockCount: this.#blockCount };
  }

  /** Discards what was written. Does nothing after `finalize`. */
  async abort(): Promise<void> {
    if (this.#state === "open") this.#state = "aborted";
    this.#wake();
    await this.#written.catch(() => {});
  }

  #requireOpen(): void {
    if (this.#failure) throw this.#failure.error;
    if (this.#state !== "open") throw refuse(`The file is ${this.#state} already`);
  }

  #add(data: NewBlock["data"], options: TypedBlockOptions): Promise<number> {
    this.#requireOpen();
    const checked = isJsonObject(options as Json)
      ? this.#checked(options.type, options.agent, options.version)
      : validate(blockOptions, options, "options");
    const { type = "binary", agent, version } = checked;
    const block = { type, agent, version, data, time: this.#timeOf(Date.now()), metadata: copyOf(options.metadata) };
    const id = this.#blockCount++;
    return new Promise((resolve, reject) => {
      this.#waiting.add(reject);
      const taken = (): void => {
        this.#waiting.delete(reject);
        resolve(id);
      };
      this.#queue.push({ block, taken });
      this.#wake();
    });
  }

  async *#blocks(): AsyncGenerator<NewBlock> {
    for (;;) {
      const added = this.#queue.splice(0);
      if (this.#state === "aborted") throw refuse("The file is aborted already");
      if (added.length === 0 && this.#state === "finalized") return;
      if (added.length === 0)
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      for (const { block, taken } of added) {
        yield block;
        taken();
      }
    }
  }
}

function copyOf(metadata: unknown): Metadata | undefined {
  if (metadata === undefined) return undefined;
  const json = canonicalJson(metadata, { name: "metadata", maxDepth: LIMITS.nesting });
  if (json.length > MOST_METADATA_CHARACTERS)
    throw new ThreadsealError(
      "ERR_TOO_LARGE",
      `metadata is over ${MOST_METADATA_CHARACTERS / MiB} MiB; add it as a block`,
    );
  const copy = parseJson(json);
  if (isJsonObject(copy)) return copy;
  throw refuse("metadata must be an object");
}
