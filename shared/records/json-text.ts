// Finds places in JSON text without parsing it, so that cutting or editing it leaves every other byte as it was.

export type Span = [start: number, end: number];

/** Just past the string that opens at `start`. */
function stringEnd(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - backslashes - 1] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  return text.length;
}

/** Rewrites the strings of a valid JSON text, keys included. Those that `edit` leaves alone keep their spelling.
 * `key` is empty unless the string is a member's value. */
export function editStrings(text: string, edit: (value: string, key: string) => string): string {
  let [edited, copied, before, beforeEnd] = ["", 0, "", 0];
  for (let start = text.indexOf('"'); start >= 0; ) {
    const end = stringEnd(text, start);
    const value: string = JSON.parse(text.slice(start, end));
    const changed = edit(value, text.slice(beforeEnd, start).trim() === ":" ? before : "");
    [before, beforeEnd] = [value, end];
    if (changed !== value) [edited, copied] = [edited + text.slice(copied, start) + JSON.stringify(changed), end];
    start = text.indexOf('"', end);
  }
  return edited + text.slice(copied);
}

/** The values directly inside the object or array that opens at `open`, in a valid JSON text. */
export function valuesIn(text: string, open: number): Span[] {
  const spans: Span[] = [];
  let [depth, start, end] = [0, -1, -1];
  for (let at = open + 1; at < text.length && depth >= 0; at++) {
    const character = text.charAt(at);
    if (character <= " ") continue;
    if ("]}".includes(character)) depth--;
    if (depth < 0 || (depth === 0 && ",:".includes(character))) {
      // What stands before a colon is a key.
      if (start >= 0 && character !== ":") spans.push([start, end]);
      start = -1;
      continue;
    }
    if (start < 0) start = at;
    if ("[{".includes(character)) depth++;
    if (character === '"') at = stringEnd(text, at) - 1;
    end = at + 1;
  }
  return spans;
}

/** Whether objects and lists nest deeper than this. It takes no memory, and the text need not be valid. */
export function nestsDeeperThan(text: string, most: number): boolean {
  let depth = 0;
  for (let at = 0; at < text.length && depth <= most; at++) {
    const character = text[at];
    if (character === '"') at = stringEnd(text, at) - 1;
    else if (character === "[" || character === "{") depth++;
    else if (character === "]" || character === "}") depth--;
  }
  return depth > most;
}

/** About how many values a text holds. It takes no memory, and the text need not be valid. */
export function countValues(text: string): number {
  let values = 1;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = stringEnd(text, at) - 1;
    else if (character === "," || character === "[" || character === "{") values++;
  }
  return values;
}
