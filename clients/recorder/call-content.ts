// What a call is, for matching: its content, however it was spelled.
import { fromUtf8 } from "../../shared/base/bytes.ts";
import { sha256Hex } from "../../shared/base/platform.ts";
import { REDACTED } from "../../shared/calls/call.ts";
import { isSecretParameter } from "../../shared/calls/credentials.ts";
import { tryJson } from "../../shared/calls/events.ts";
import type { RawRequest } from "../../shared/capture/exchange.ts";
import { canonicalJson, isJsonObject, type Json } from "../../shared/records/json.ts";

export type CallContent = { [key: string]: Json };

/** Of a request that is redacted already. Headers and credentials take no part. */
export function contentOf({ upstream, method, path, headers, body }: RawRequest): CallContent {
  const [route = "", ...search] = path.split("?");
  const parameters = [...new URLSearchParams(search.join("?"))].filter(([name]) => !isSecretParameter(name));
  const query = Object.fromEntries(
    parameters.map(([name]) => {
      const values = parameters.filter(([other]) => other === name).map(([, value]) => value);
      return [name, values.length === 1 ? String(values[0]) : values];
    }),
  );
  const text = fromUtf8(body);
  // A form's boundary is new each time.
  const boundary = /^multipart\/.*boundary="?([^";]+)/i.exec(headers["content-type"] ?? "")?.[1];
  const plain = (): string => {
    const whole = text ?? Buffer.from(body).toString("latin1");
    const steady = boundary ? whole.replaceAll(boundary, "boundary") : whole;
    return text === undefined ? `bytes with SHA-256 ${sha256Hex(steady)}` : steady;
  };
  const content = { upstream, method, path: route, query };
  const json = tryJson(text);
  return json !== undefined && isShallow(json, 400) ? { ...content, body: json } : { ...content, text: plain() };
}

/** What nests deeper than a record may, or overflows a double, is matched as text. */
function isShallow(value: Json, depth: number): boolean {
  if (typeof value !== "object" || value === null) return typeof value !== "number" || Number.isFinite(value);
  return depth > 0 && Object.values(value).every((inner) => isShallow(inner, depth - 1));
}

/** An execution's `promptHash`. */
export function hashOf(content: Json): string {
  return sha256Hex(canonicalJson(content));
}

/**
 * Returns what drops volatile fields. A name such as `user` or `metadata.trace_id` stands for a field at any depth;
 * an index in it must match, and `*` matches any one step.
 */
export function ignoring(names: readonly string[]): (content: Json) => Json {
  const patterns = names.map((name) => name.split(/[.[\]]+/).filter((step) => step !== "" && step !== "$"));
  const endsIn = (path: readonly string[], pattern: readonly string[]): boolean =>
    pattern.length > 0 &&
    pattern.length <= path.length &&
    pattern.every((step, i) => step === "*" || step === path.at(i - pattern.length));
  function strip(value: Json, path: readonly string[], named: readonly string[]): Json {
    if (typeof value !== "object" || value === null) return value;
    const isList = Array.isArray(value);
    const kept = Object.entries(value).flatMap(([key, inner]): [string, Json][] => {
      // `messages.id` means the same as `messages.*.id`.
      const [full, short] = [[...path, key], isList ? named : [...named, key]];
      // The method and path are not fields of the user's, whatever those are called.
      const isIgnored =
        path.length > 0 && patterns.some((pattern) => endsIn(full, pattern) || (!isList && endsIn(short, pattern)));
      return isIgnored ? [] : [[key, strip(inner, full, short)]];
    });
    return isList ? kept.map(([, inner]) => inner) : Object.fromEntries(kept);
  }
  return (content) => (patterns.length === 0 ? content : strip(content, [], []));
}

/** Whether a live value is a recorded one, but for a word in each place that was redacted. */
export function fitsRedacted(recorded: Json | undefined, live: Json | undefined): boolean {
  if (recorded === live) return true;
  if (typeof recorded === "string" && typeof live === "string")
    return recorded.includes(REDACTED) && fitsAround(recorded.split(REDACTED), live);
  if (Array.isArray(recorded) && Array.isArray(live))
    return recorded.length === live.length && recorded.every((item, i) => fitsRedacted(item, live[i]));
  if (!isJsonObject(recorded) || !isJsonObject(live)) return false;
  const keys = Object.keys(recorded);
  return (
    keys.length === Object.keys(live).length &&
    keys.every((key) => Object.hasOwn(live, key) && fitsRedacted(recorded[key], live[key]))
  );
}

function fitsAround([first = "", ...rest]: readonly string[], text: string): boolean {
  let at = text.startsWith(first) ? first.length : -1;
  for (const [i, part] of rest.entries()) {
    const next =
      i === rest.length - 1 ? (text.endsWith(part) ? text.length - part.length : -1) : text.indexOf(part, at + 1);
    if (at < 0 || next <= at || /\s/.test(text.slice(at, next))) return false;
    at = next + part.length;
  }
  return true;
}
