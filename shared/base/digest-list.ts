const WIDTH = 32;
/** A file may state any digests, and must not be able to choose ones that fall on one slot. */
const WEIGHTS = crypto.getRandomValues(new Int32Array(WIDTH));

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

  /** Whether it is among the first `count`. */
  hasWithin(digest: Uint8Array, count: number): boolean {
    const held = this.#slots[this.#slotOf(digest)] as number;
    return held !== 0 && held <= count;
  }

  push(digest: Uint8Array): void {
    if (this.length * WIDTH === this.#digests.length) this.#grow();
    this.#digests.set(digest, this.length * WIDTH);
    this.#slots[this.#slotOf(digest)] = ++this.length;
  }

  #slotOf(digest: Uint8Array): number {
    let mixed = 0;
    for (let i = 0; i < WIDTH; i++) mixed = (mixed + Math.imul(digest[i] as number, WEIGHTS[i] as number)) | 0;
    const [slots, digests] = [this.#slots, this.#digests];
    for (let slot = mixed >>> (Math.clz32(slots.length) + 1); ; slot = (slot + 1) & (slots.length - 1)) {
      const held = slots[slot];
      let same = 0;
      while (held && same < WIDTH && digests[(held - 1) * WIDTH + same] === digest[same]) same++;
      if (!held || same === WIDTH) return slot;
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
