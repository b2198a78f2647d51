import { once } from "../base/async.ts";
import { type ByteStream, collect, counted, equalBytes, expectSha256, fromUtf8, inPieces } from "../base/bytes.ts";
import { ThreadsealError } from "../base/errors.ts";
import { GiB, LIMITS, MiB } from "../base/limits.ts";
import { sha256 } from "../base/platform.ts";
import { fingerprintOf, type PublicKey } from "../proof/keys.ts";
import { decodeEmbeddings } from "./blocks/embeddings.ts";
import {
  type BlockInfo,
  blockName,
  type FileFormat,
  type FileInfo,
  type FileReader,
  type Signature,
  wrongHash,
} from "./container/file.ts";
import { FORMATS, type KnownFile, verifyKnownFile } from "./formats.ts";
import { type SignerInfo, signerInfo } from "./history/judge.ts";
import type { Verification } from "./history/verify.ts";

/** A block up to this size is held back whole until it is proven; a larger one is read twice. */
const HELD_BYTES = 16 * MiB;
const PIECE_BYTES = 4 * MiB;

export interface SecurityInfo extends Omit<Signature, "publicKey"> {
  algorithm: "Ed25519";
  signer: SignerInfo;
}

export interface ProvenanceStep {
  action: "create" | "continue" | "convert" | "add" | "finalize";
  agent?: string;
  time?: string;
  /** For `add`, the block's id. */
  block?: number;
}

export interface Manifest extends FileInfo, Partial<SecurityInfo> {
  blocks: BlockInfo[];
  provenance: ProvenanceStep[];
}

export interface ReadOptions {
  /** Hands out the bytes as they are stored, whoever signed them and whatever they hash to. */
  unverified?: boolean;
}

/**
 * A `.tseal`, MAIF or AVJ file, or a Shadow Threads zip. Each call reads only what it needs, and proves that against
 * the file's signature or throws `ERR_CONTAINER_DAMAGED`. Only `verify` looks at every byte. Get one from `openDecoder`.
 */
export class Decoder {
  readonly format: FileFormat;
  readonly #file: KnownFile;
  readonly #trusted: ReadonlySet<PublicKey> | undefined;
  readonly #reader: () => Promise<FileReader>;
  readonly #close: () => Promise<void>;

  /** @internal */
  constructor(file: KnownFile, trusted?: ReadonlySet<PublicKey>, close = async (): Promise<void> => {}) {
    this.format = file.format;
    this.#file = file;
    this.#trusted = trusted;
    this.#reader = once(() => FORMATS[file.format].open(file.source));
    this.#close = close;
  }

  /** Damage is a verdict, which lists every fault. */
  verify(): Promise<Verification> {
    return verifyKnownFile(this.#file, this.#trusted ?? new Set());
  }

  async info(): Promise<FileInfo> {
    return (await this.#reader()).info;
  }

  /** Undefined for a format that signs nothing. */
  async security(): Promise<SecurityInfo | undefined> {
    const { signature } = await this.#reader();
    if (!signature) return undefined;
    const { publicKey, ...rest } = signature;
    return { algorithm: "Ed25519", signer: signerInfo(publicKey, this.#trusted ?? new Set()), ...rest };
  }

  async *blocks(): AsyncGenerator<BlockInfo> {
    yield* (await this.#reader()).blocks();
  }

  async block(id: number): Promise<BlockInfo> {
    return (await this.#readerOf(id)).block(id);
  }

  async read(id: number, options: ReadOptions = {}): Promise<Uint8Array> {
    const refuseLarge = (size: number): void => {
      if (size > LIMITS.wholeBytes)
        throw new ThreadsealError("ERR_TOO_LARGE", `Block ${id} is over ${LIMITS.wholeBytes / GiB} GiB; stream it`);
    };
    if (options.unverified) return new Uint8Array(await collect(counted(this.stream(id, options), refuseLarge)));
    const block = await this.block(id);
    refuseLarge(block.size);
    return collect(await this.checkedData(block));
  }

  async readText(id: number): Promise<string> {
    const text = fromUtf8(await this.read(id));
    if (text !== undefined) return text;
    throw new ThreadsealError("ERR_INVALID_INPUT", `${blockName(await this.block(id))} is not UTF-8 text`);
  }

  async readEmbeddings(id: number): Promise<Float32Array[]> {
    return decodeEmbeddings(await this.block(id), await this.read(id));
  }

  /** A block of any size, in bounded memory. No piece comes before the whole block has been proven. */
  async *stream(id: number, { unverified }: ReadOptions = {}): AsyncGenerator<Uint8Array> {
    if (unverified) return yield* (await this.#readerOf(id)).data(id);
    const block = await this.block(id);
    if (block.size <= HELD_BYTES) return yield await this.read(id);
    // The file could change between the two readings, so the first notes each piece's hash for the second.
    const hashes: Uint8Array[] = [];
    for await (const piece of inPieces(await this.checkedData(block), PIECE_BYTES)) hashes.push(sha256(piece));
    hashes.reverse();
    for await (const piece of inPieces((await this.#reader()).data(id), PIECE_BYTES)) {
      if (!equalBytes(sha256(piece), hashes.pop() ?? new Uint8Array())) throw wrongHash(block);
      yield piece;
    }
    if (hashes.length > 0) throw wrongHash(block);
  }

  /**
   * A block's bytes in one reading, ending in an error unless they had their hash.
   * For a caller that shows nothing of them until then.
   * @internal
   */
  async checkedData(block: BlockInfo): Promise<ByteStream> {
    await this.requireTrust();
    return expectSha256((await this.#reader()).data(block.id), block.sha256, () => wrongHash(block));
  }

  /** @internal */
  async requireTrust(): Promise<void> {
    const key = (await this.#reader()).signature?.publicKey;
    if (!this.#trusted || (key && this.#trusted.has(key))) return;
    const cause = key ? `is signed by the key ${fingerprintOf(key)}, which is not trusted` : "is not signed";
    throw new ThreadsealError("ERR_UNTRUSTED", `The file ${cause}`);
  }

  /** Who did what, and when, as the signer tells it. Empty for a format that signs nothing. */
  async provenance(): Promise<ProvenanceStep[]> {
    return (await this.manifest()).provenance;
  }

  /** All of the above but the bytes, as one JSON value. */
  async manifest(): Promise<Manifest> {
    const [info, security] = [await this.info(), await this.security()];
    const blocks: BlockInfo[] = [];
    for await (const block of this.blocks()) blocks.push(block);
    const { agent, createdAt, predecessor, convertedFrom } = info;
    const provenance: ProvenanceStep[] = security
      ? [
          { action: predecessor ? "continue" : convertedFrom ? "convert" : "create", agent, time: createdAt },
          ...blocks.map(({ id, agent, time }) => ({ action: "add" as const, agent, time, block: id })),
          { action: "finalize", agent, time: security.signedAt },
        ]
      : [];
    return { ...info, ...security, blocks, provenance };
  }

  close(): Promise<void> {
    return this.#close();
  }

  async #readerOf(id: number): Promise<FileReader> {
    const reader = await this.#reader();
    if (Number.isInteger(id) && id >= 0 && id < reader.info.blockCount) return reader;
    throw new ThreadsealError("ERR_NOT_FOUND", `There is no block ${id}; the file has ${reader.info.blockCount}`);
  }
}
