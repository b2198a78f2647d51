import { type ByteStream, concat } from "./bytes.ts";

/** Reads exact counts of bytes from a stream of pieces of any size. */
export class ByteReader {
  /** How many bytes have been handed out. */
  position = 0;
  readonly #pieces: AsyncIterator<Uint8Array> | Iterator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array();

  constructor(stream: ByteStream) {
    this.#pieces = Symbol.asyncIterator in stream ? stream[Symbol.asyncIterator]() : stream[Symbol.iterator]();
  }

  /** Up to `length` bytes, without copying; none only at the end of the stream. */
  async some(length: number): Promise<Uint8Array> {
    while (this.#rest.length === 0) {
      const next = await this.#pieces.next();
      if (next.done) return this.#rest;
      this.#rest = next.value;
    }
    const piece = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(piece.length);
    this.position += piece.length;
    return piece;
  }

  /** `length` bytes, or fewer at the end of the stream. Allocates only for bytes that arrive. */
  async read(length: number): Promise<Uint8Array> {
    const pieces: Uint8Array[] = [];
    for (let left = length; left > 0; ) {
      const piece = await this.some(left);
      if (piece.length === 0) break;
      pieces.push(piece);
      left -= piece.length;
    }
    return concat(pieces);
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }
}
