// Brotli takes several times as long as hashing to find out that media or ciphertext will not shrink, so samples decide first.
import { toHex } from "../../base/platform.ts";

const WINDOWS = 16;
const WINDOW_BYTES = 1024;
/** Of 256 byte values, 1,024 random bytes show about 251, and seldom under 240. Text shows under 100. */
const VARIED = 232;

/** False only if every sample looks random and no two blocks look alike. */
export function mayCompress(blocks: readonly Uint8Array[]): boolean {
  const size = blocks.reduce((sum, block) => sum + block.length, 0);
  if (size <= WINDOWS * WINDOW_BYTES * 4) return size > 0;
  return hasPlainWindow(blocks, size) || hasRepeat(blocks);
}

function hasPlainWindow(blocks: readonly Uint8Array[], size: number): boolean {
  const stride = Math.floor(size / WINDOWS);
  let [position, taken, seen] = [0, 0, new Set<number>()];
  for (const block of blocks) {
    // A window goes on into the next block, since blocks may be shorter than one.
    for (; position < block.length; position++) {
      seen.add(Number(block[position]));
      if (++taken < WINDOW_BYTES) continue;
      if (seen.size < VARIED) return true;
      [position, taken, seen] = [position + stride - WINDOW_BYTES, 0, new Set()];
    }
    position -= block.length;
  }
  return false;
}

/** Random bytes still compress when they come again, as an image does that each step of an agent carries. */
function hasRepeat(blocks: readonly Uint8Array[]): boolean {
  const marks = blocks.filter(({ length }) => length >= 512).map((block) => toHex(block.subarray(496, 512)));
  return new Set(marks).size < marks.length;
}
