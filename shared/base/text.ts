import { type ByteStream, concat, fromUtf8 } from "./bytes.ts";
import { ThreadsealError } from "./errors.ts";

/**
 * Decodes a text file as people save it: UTF-8 or UTF-16, with or without a byte-order mark.
 * Anything else is refused, since a guessed code page would change the evidence silently.
 */
export function decodeText(bytes: Uint8Array, name: string): string {
  const encoding = detectEncoding(bytes);
  if (encoding !== "utf-32") {
    try {
      return new TextDecoder(encoding, { fatal: true }).decode(bytes);
    } catch {
      // Falls through to the refusal.
    }
  }
  const cause = encoding === "utf-32" ? "is in UTF-32" : `is not valid ${encoding.toUpperCase()}`;
  throw new ThreadsealError("ERR_INVALID_INPUT", `${name} ${cause}; save it as UTF-8`);
}

function detectEncoding([a, b, c, d]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | "utf-32" {
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) return "utf-32";
  // Without a mark, the first character is ASCII in every format that we read, so one of its bytes is zero.
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
  return "utf-8";
}

/** The LF-ended lines of a stream, a batch at a time. A batch that is not UTF-8 throws `malformed()`. */
export async function* readLines(stream: ByteStream, malformed: () => Error): AsyncGenerator<string[]> {
  let rest: Uint8Array = new Uint8Array();
  for await (const piece of stream) {
    const bytes = rest.length > 0 ? concat([rest, piece]) : piece;
    const end = bytes.lastIndexOf(0x0a);
    rest = bytes.subarray(end + 1);
    if (end < 0) continue;
    const text = fromUtf8(bytes.subarray(0, end));
    if (text === undefined) throw malformed();
    yield text.split("\n");
  }
  if (rest.length > 0) throw malformed();
}

/** Orders by UTF-16 code unit, which is the order that the hashes are defined on. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
