// Whether a text is in some content, however that content spells it.
import { fromUtf8 } from "../../base/bytes.ts";
import { fromBase64 } from "../../base/platform.ts";
import { answerOf } from "../../calls/conversation.ts";
import { eventsIn, tryJson } from "../../calls/events.ts";
import { flattened } from "../../calls/outcome.ts";
import type { Json } from "../../records/json.ts";
import { fold, textOfTurn } from "../../runs/text.ts";

export type Holds = (text: string) => boolean;

const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", b: "\b", f: "\f" };
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: " " };
/** A tool's arguments in an event in a stream in a record are four deep. */
const MOST_LAYERS = 6;

const DECODINGS: ((text: string) => string)[] = [
  (text) =>
    text.replace(/\\(?:u([\da-f]{4})|(["\\/'nrtbf]))/gi, (_, code, letter) =>
      code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[letter] ?? letter),
    ),
  (text) => text.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString()),
  (text) =>
    text.replace(/&(?:#(\d{1,6}|x[\da-f]{1,5})|(amp|lt|gt|quot|apos|nbsp));/gi, (all, code, name) =>
      code ? String.fromCodePoint(Number(code.replace(/^x/i, "0x"))) : (ENTITIES[name] ?? all),
    ),
];

/** A form spells a space as a plus sign, and a text may break its line there. */
const normal = (text: string): string => fold(text).replace(/[\s+]{2,}|[^\S ]|\+/g, " ");

export function finderOf(text: string): Holds {
  const wanted = normal(text.trim());
  const holds = (given: string, layers: number): boolean => {
    for (let [content, left] = [given, layers]; left > 0; left--) {
      if (normal(content).includes(wanted)) return true;
      const before = content;
      for (const decode of DECODINGS) {
        content = decode(content);
        if (content !== before) break;
      }
      if (content !== before) continue;
      return (content.match(/[A-Za-z\d+/]{24,}/g) ?? []).some((run) => {
        const decoded = fromUtf8(fromBase64(run));
        return decoded !== undefined && holds(decoded, left - 1);
      });
    }
    return false;
  };
  return (content) => holds(content, MOST_LAYERS + DECODINGS.length);
}

/** What bytes may say: as UTF-8, and where they are not that, as Latin-1 and UTF-16 too. */
export function readingsOf(bytes: Uint8Array): { texts: string[]; isText: boolean } {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const utf8 = buffer.toString();
  const isWide = buffer.includes(0) || /^\ufffd\ufffd/.test(utf8);
  const wide = isWide ? ["utf-16le", "utf-16be"].map((encoding) => new TextDecoder(encoding).decode(bytes)) : [];
  const texts = [utf8, ...(utf8.includes("\ufffd") ? [buffer.toString("latin1")] : []), ...wide];
  const hasMark = /^(?:fffe|feff)/.test(buffer.toString("hex", 0, 2));
  return {
    texts,
    isText: hasMark || !/\0|^%PDF/.test(utf8.slice(0, 4096).replace(/\P{Cc}\0/gu, "")),
  };
}

/** The texts that a stream's events add up to: as a known provider's answer, and field by field for any other. */
export function streamedTexts(bytes: Uint8Array, contentType = ""): string[] {
  const known = flattened(eventsIn(bytes, contentType));
  const lines = known.length > 0 ? [] : Buffer.from(bytes).toString().split("\n");
  const events = [...known, ...lines.flatMap((line) => tryJson(line.replace(/^data:/, "")) ?? [])];
  const fields = new Map<string, string>();
  function add(value: Json, path: string): void {
    if (typeof value === "string") fields.set(path, (fields.get(path) ?? "") + value);
    else if (typeof value === "object" && value !== null && path.length < 200)
      for (const [key, inner] of Object.entries(value)) add(inner, `${path}.${key}`);
  }
  for (const event of events) add(event, "");
  return [...fields.values(), ...answerOf(events).map(textOfTurn)];
}
