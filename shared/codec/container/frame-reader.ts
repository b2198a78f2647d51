import { ByteReader } from "../../base/byte-reader.ts";
import { type ByteStream, type Digest, dataView } from "../../base/bytes.ts";
import { decompress, type Hasher, toHex } from "../../base/platform.ts";
import { damaged } from "./file.ts";
import {
  type BlockHead,
  blockTable,
  decodeFrameHead,
  FRAME_HEAD_LENGTH,
  type FrameHead,
  type FrameKind,
  parsePart,
  SUM_LENGTH,
  sumsLength,
} from "./frames.ts";

export interface Frame extends FrameHead {
  offset: number;
  head: Uint8Array;
}

export interface Sums {
  framing: Uint8Array;
  blocks: Digest[];
}

/** Reads a container's frames from a stream that starts at `offset` in the file. */
export class FrameReader {
  readonly #reader: ByteReader;
  readonly #start: number;

  constructor(stream: ByteStream, offset = 0) {
    this.#reader = new ByteReader(stream);
    this.#start = offset;
  }

  get position(): number {
    return this.#start + this.#reader.position;
  }

  /** Fewer bytes at the end of the stream. */
  upTo(length: number): Promise<Uint8Array> {
    return this.#reader.read(length);
  }

  async take(length: number): Promise<Uint8Array> {
    const bytes = await this.#reader.read(length);
    if (bytes.length < length) throw this.#cutShort();
    return bytes;
  }

  async next(...expected: FrameKind[]): Promise<Frame> {
    const offset = this.position;
    const head = await this.take(FRAME_HEAD_LENGTH);
    const frame = decodeFrameHead(head, offset);
    if (!expected.includes(frame.kind)) throw damaged(`The frame at byte ${offset} is out of place`);
    return { ...frame, offset, head };
  }

  /** The decoded bytes of the data frame whose head was just read. Adds to the chunk's framing hash. */
  async *data(frame: Frame, framing: Hasher): AsyncGenerator<Uint8Array> {
    framing.update(frame.head);
    if (frame.compressed) {
      const stored = await this.take(frame.storedLength);
      framing.update(stored);
      yield await inflate(frame, stored);
      return;
    }
    for (let left = frame.length; left > 0; ) {
      const piece = await this.#reader.some(left);
      if (piece.length === 0) throw this.#cutShort();
      left -= piece.length;
      yield piece;
    }
  }

  close(): Promise<void> {
    return this.#reader.close();
  }

  #cutShort(): Error {
    return damaged(`The file is cut short: it ends at byte ${this.position}`);
  }
}

async function inflate(frame: Frame, stored: Uint8Array): Promise<Uint8Array> {
  if (!frame.compressed) return stored;
  const data = await decompress(stored, frame.length).catch(() => undefined);
  if (data?.length !== frame.length)
    throw damaged(`The frame at byte ${frame.offset} does not inflate to its stated size`);
  return data;
}

export async function decodeTable(frame: Frame, stored: Uint8Array): Promise<BlockHead[]> {
  return parsePart(blockTable, await inflate(frame, stored), `The block table at byte ${frame.offset}`);
}

export function decodeSums(frame: Frame, bytes: Uint8Array, blockCount: number): Sums {
  if (frame.length !== sumsLength(blockCount)) throw damaged(`The frame at byte ${frame.offset} is malformed`);
  const view = dataView(bytes);
  const blocks = Array.from({ length: blockCount }, (_, i) => {
    const start = 32 + i * SUM_LENGTH;
    return { size: Number(view.getBigUint64(start)), sha256: toHex(bytes.subarray(start + 8, start + SUM_LENGTH)) };
  });
  return { framing: bytes.subarray(0, 32), blocks };
}
