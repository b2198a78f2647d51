// MAIF hashes JSON as Python's `json.dumps` spells it.
import { type Json, parseJson } from "../../records/json.ts";

/** Python sorts by code point, JavaScript by UTF-16 unit; they differ above U+FFFF. */
function byCodePoint(a: string, b: string): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const difference = Number(a.codePointAt(i)) - Number(b.codePointAt(i));
    if (difference !== 0) return difference;
  }
  return a.length - b.length;
}

function spellNumber(value: number): string {
  // A whole number goes as an integer, which Python reads and writes back the same.
  if (Number.isInteger(value) || Math.abs(value) >= 1e-4) return String(value);
  return value.toExponential().replace(/e-(\d)$/, "e-0$1");
}

/** With `sort_keys=True`, or else in the order of the object's own keys. */
export function pythonJson(value: Json, sorted = true): string {
  if (typeof value === "string")
    return /^[\w:.-]*$/.test(value)
      ? `"${value}"`
      : JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  if (typeof value === "number") return spellNumber(value);
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map((item) => pythonJson(item, sorted)).join(", ")}]`;
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  if (sorted) members.sort(([a], [b]) => byCodePoint(a, b));
  return `{${members.map(([key, member]) => `${pythonJson(key)}: ${pythonJson(member, sorted)}`).join(", ")}}`;
}

/** Python's bare `NaN` and `Infinity`, which JSON lacks, come back as strings. */
export function parsePythonJson(text: string): Json {
  const quoted = /NaN|Infinity/.test(text)
    ? text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"?|(NaN|-?Infinity)/gs, (token, word) => (word ? `"${word}"` : token))
    : text;
  return parseJson(quoted, "it");
}
