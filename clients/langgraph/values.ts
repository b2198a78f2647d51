// A serialized value as text, cut into pieces that its later versions will have too.
import { fromUtf8 } from "../../shared/base/bytes.ts";
import { sha256Hex } from "../../shared/base/platform.ts";
import { encodeThreadPiece } from "../../shared/calls/thread-pieces.ts";
import type { CutValue, ThreadWrite } from "../../shared/records/threads.ts";

/** A longer value is a piece, so that erasing a text leaves a hole that is noticed, and the checkpoint itself. */
const LONGEST_INLINE = 8;
const [SHORTEST_PIECE, LONGEST_PIECE, LONGEST_LIST] = [1024, 4096, 16];
/** Where an item is likely to begin. Cuts that follow the content are the same again after a change before them. */
const ITEM_START = /[{\n]|","/;

export function textOf(bytes: Uint8Array): string {
  const escaped = (byte: string): string => String.fromCharCode(0xdc00 + byte.charCodeAt(0));
  return (
    fromUtf8(bytes) ??
    Buffer.from(bytes)
      .toString("latin1")
      .replace(/[\x80-\xff]/g, escaped)
  );
}

export function bytesOf(text: string): Uint8Array {
  const parts = text.split(/([\udc80-\udcff]+)/u).map((part, i) => Buffer.from(part, i % 2 ? "latin1" : "utf8"));
  return new Uint8Array(Buffer.concat(parts));
}

/** The artifacts of one value, by the hash of what each holds. */
export type Known = ReadonlyMap<string, string>;

export interface Cut {
  value: CutValue;
  /** Those that `known` lacks, each after what it names. */
  fresh: ThreadWrite["pieces"];
  known: Known;
}

export function cut(packageId: string, [type, bytes]: [string, Uint8Array], earlier?: Known): Cut {
  const [text, fresh, known] = [textOf(bytes), [] as Cut["fresh"], new Map<string, string>()];
  if (text.length <= LONGEST_INLINE) return { value: { type, text }, fresh, known };
  function hashOf(piece: string | string[]): string {
    const key = typeof piece === "string" ? sha256Hex(Buffer.from(piece, "utf16le")) : `list ${piece}`;
    let hash = known.get(key) ?? earlier?.get(key);
    if (hash === undefined) {
      hash = encodeThreadPiece(packageId, piece).id;
      fresh.push(piece);
    }
    known.set(key, hash);
    return hash;
  }
  let level: string[] = [];
  for (let [start, end] = [0, 0]; start < text.length; start = end) {
    const found = text.slice(start + SHORTEST_PIECE, start + LONGEST_PIECE).search(ITEM_START);
    end = start + (found < 0 ? LONGEST_PIECE : SHORTEST_PIECE + found);
    if (/[\ud800-\udbff]/.test(text.charAt(end - 1))) end++;
    level.push(hashOf(text.slice(start, end)));
  }
  // The end of each level is still growing, and is named by the root alone.
  const open: string[] = [];
  while (level.length > 0) {
    const [lists, run] = [[] as string[], [] as string[]];
    for (const hash of level)
      if (run.push(hash) === LONGEST_LIST || (run.length > 1 && hash < "3")) lists.push(hashOf(run.splice(0)));
    open.unshift(...run);
    level = lists;
  }
  return { value: { type, text: "", piece: open.length === 1 ? open[0] : hashOf(open) }, fresh, known };
}
