// Messages as plain words: for previews, for comparing and for searching.
import type { Part, Turn } from "../calls/dialect.ts";
import { at, tryJson } from "../calls/events.ts";
import { formatJson } from "../records/format-json.ts";
import { isJsonObject, type Json } from "../records/json.ts";

/** The form in which texts are matched: one case, and one spelling of each accented or wide letter. */
export function fold(text: string): string {
  const lower = text.toLowerCase();
  if (!/[^\0-\x7f]/.test(lower)) return lower;
  // Upper case in between makes ß equal ss. Lower case alone spells a final sigma and a dotted İ in its own way.
  return lower
    .normalize("NFKC")
    .toUpperCase()
    .toLowerCase()
    .replaceAll("ς", "σ")
    .replaceAll("i\u0307", "i")
    .normalize("NFKC");
}

export function oneLine(text: string, length: number): string {
  const line = text
    .slice(0, length * 8)
    .replace(/\s+/g, " ")
    .trim();
  return line.length > length ? `${line.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…` : line;
}

/** Each key and value. A string that is JSON with escapes is given both as it stands and decoded. */
function wordsIn(value: Json | undefined, depth = 0): string[] {
  if (typeof value === "string") {
    const inner = /^\s*[[{"]/.test(value) && value.includes("\\") ? tryJson(value) : undefined;
    return inner === undefined ? [value] : [value, ...wordsIn(inner, depth + 1)];
  }
  if (typeof value !== "object" || value === null || depth > 200) return value == null ? [] : [String(value)];
  return Object.entries(value).flatMap(([key, inner]) => [
    ...(Array.isArray(value) ? [] : [key]),
    ...wordsIn(inner, depth + 1),
  ]);
}

function wordsOfPart(part: Part): string[] {
  if ("text" in part) return wordsIn(part.text);
  if (part.kind === "call") return [part.name, ...wordsIn(part.input)];
  if (part.kind === "result") return part.parts.flatMap(wordsOfPart);
  return part.kind === "other" ? wordsIn(part.value) : [];
}

/** All that a message says, decoded. */
export function textOfTurn({ parts }: Turn): string {
  return parts.flatMap(wordsOfPart).join("\n");
}

export function describePart(part: Part): string {
  if ("text" in part) return part.kind === "text" ? part.text : `(thinking) ${part.text}`;
  if (part.kind === "call") return `${part.name}(${formatJson(part.input)})`;
  if (part.kind === "result") return part.parts.map(describePart).join("\n");
  return part.kind === "other" ? formatJson(part.value) : `(${part.kind})`;
}

export function preview(turns: readonly Turn[], length = 160): string {
  const parts = turns.flatMap((turn) => turn.parts);
  const telling = parts.filter(({ kind }) => kind !== "thinking" && kind !== "other");
  return oneLine((telling.length > 0 ? telling : parts).slice(0, 10).map(describePart).join(" "), length);
}

/** The same for two parts that say the same. A call's id is new in each run. */
export function keyOfPart(part: Part): string {
  return part.kind === "image" ? part.base64 : `${part.kind} ${describePart(part)}`;
}

export function keyOfTurn({ role, parts }: Turn): string {
  return [role, ...parts.map(keyOfPart)].join("\0");
}

/** How the frameworks begin a result when the tool has thrown, since most protocols have no flag for that. */
const SAYS_ERROR =
  /^\s*(?:An error occurred while running the tool|Traceback \(most recent call last\)|Error (?:executing|invoking|calling) tool|(?:[A-Z]\w*)?(?:Error|Exception)[:(])/;

/** What a tool's result says went wrong, by its protocol's flag or in its own words. `beside` are the parts that follow it. */
export function errorInResult(result: Part & { kind: "result" }, beside: readonly Part[]): string | undefined {
  const text = describePart(result);
  const isFlag = (value: Json | undefined): boolean =>
    isJsonObject(value) && Boolean(value.is_error || value.isError || value.error || at(value, "status") === "error");
  const isFlagged = [...result.parts, ...beside.slice(0, 1)].some(
    (part) => part.kind === "other" && isFlag(part.value),
  );
  // Inside a result, this status is as likely to be that of an order which the tool looked up.
  const hasFailed = beside[0]?.kind === "other" && at(beside[0].value, "status") === "failed";
  return isFlagged || hasFailed || SAYS_ERROR.test(text) || (text.startsWith("{") && isFlag(tryJson(text)))
    ? oneLine(text.replace(/^An error occurred while running the tool\..*?Error: (?=\S)/s, ""), 300)
    : undefined;
}

const AROUND = 60;

/** The words around the first match of a folded text; undefined if there is none. */
export function excerptOf(text: string, wanted: string): string | undefined {
  const found = fold(text).indexOf(wanted);
  if (found < 0) return undefined;
  // Folding may change lengths, so the place in the text itself is found by halving.
  let [low, high] = [0, text.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (fold(text.slice(0, middle)).length < found) low = middle + 1;
    else high = middle;
  }
  const [start, end] = [Math.max(0, low - AROUND), low + wanted.length + AROUND];
  const words = text
    .slice(start, end)
    .replace(/^[\udc00-\udfff]|[\ud800-\udbff]$/g, "")
    .replace(/\s+/g, " ");
  return `${start > 0 ? "…" : ""}${words}${end < text.length ? "…" : ""}`;
}
