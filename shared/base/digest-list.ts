import { dataView, equalBytes } from "./bytes.ts";

const WIDTH = 32;

/**
 * A list of SHA-256 digests with constant-time membership. It takes about 50 bytes a digest, outside
 * the JavaScript heap, and unlike a `Set` it does not stop at 2^24 members.
 */
export class DigestList {
  length = 0;
  #digests = new Uint8Array(64 * WIDTH);
  /** Open addressing, at most half full. A slot holds a position plus one, or zero when free. */
  #slots = new Uint32Array(128);

  at(position: number): Uint8Array {
    return this.#digests.subarray(position * WIDTH, (position + 1) * WIDTH);
  }

  has(digest: Uint8Array): boolean {
    return this.#slots[this.#slotOf(digest)] !== 0;
  }

  push(digest: Uint8Array): void {
    if (this.length * WIDTH === this.#digests.length) this.#grow();
    this.#digests.set(digest, this.length * WIDTH);
    this.#slots[this.#slotOf(digest)] = ++this.length;
  }

  #slotOf(digest: Uint8Array): number {
    for (let slot = dataView(digest).getUint32(0); ; slot++) {
      slot %= this.#slots.length;
      const held = this.#slots[slot];
      if (!held || equalBytes(this.at(held - 1), digest)) return slot;
    }
  }

  #grow(): void {
    const digests = new Uint8Array(this.#digests.length * 2);
    digests.set(this.#digests);
    this.#digests = digests;
    this.#slots = new Uint32Array(this.#slots.length * 2);
    for (let position = 0; position < this.length; position++)
      this.#slots[this.#slotOf(this.at(position))] = position + 1;
  }
}
