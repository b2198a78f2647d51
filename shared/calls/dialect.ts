// What every provider's messages are read into, and what the file for one provider must answer.
import type { Json } from "../records/json.ts";
import { isJsonObject } from "../records/json.ts";
import { at, tryJson } from "./events.ts";

export type Part =
  | { kind: "text" | "thinking"; text: string }
  | { kind: "call"; id?: string; name: string; input: Json }
  /** `id` is that of its call, or else the tool's name. */
  | { kind: "result"; id?: string; parts: Part[] }
  | { kind: "image"; base64: string }
  | { kind: "erased" }
  | { kind: "other"; value: Json };

export interface Turn {
  role: string;
  parts: Part[];
}

export type Usage = {
  /** The whole prompt, with what was read from a cache or written to one. */
  inputTokens?: number;
  cachedTokens?: number;
  cacheWriteTokens?: number;
  /** With any thinking. */
  outputTokens?: number;
};

export type Value = Json | undefined;

/** A piece of a streamed answer. Pieces of one kind and block add up to one part. */
export type Delta =
  | { block: string; kind: "text" | "thinking"; text: Value }
  /** A new `id` in the same block starts another call. */
  | { block: string; kind: "call"; id?: Value; name?: Value; text?: Value }
  /** A part that came whole. */
  | { kind: "whole"; value: Json };

/**
 * Each member goes by a value's shape, and gives undefined for what is not its provider's. The route does not settle
 * that, since gateways and Bedrock carry other providers' bodies.
 */
export interface Dialect {
  /** One block of a message. `partsOf` reads blocks inside it, in any dialect. */
  partsIn(block: Json, partsOf: (content: Value) => Part[]): Part[] | undefined;
  /** The messages of an answer that this value holds whole. */
  wholeAnswerIn(event: Json): Json[] | undefined;
  deltasIn(event: Json): Delta[] | undefined;
  usageIn(events: readonly Json[]): Usage | undefined;
}

export function listOf(value: Value): Json[] {
  return Array.isArray(value) ? value : value == null ? [] : [value];
}

export function textOf(value: Value): string {
  return typeof value === "string" ? value : "";
}

export function callOf(name: Value, input: Value, id?: Value): Part {
  const parsed = typeof input === "string" ? tryJson(input) : undefined;
  return { kind: "call", id: textOf(id) || undefined, name: textOf(name), input: parsed ?? input ?? null };
}

export function resultOf(parts: Part[], id?: Value): Part {
  return { kind: "result", id: textOf(id) || undefined, parts };
}

export function imageAt(url: Value): Part[] | undefined {
  const base64 = /^data:[^,]*;base64,(.*)/s.exec(textOf(url))?.[1];
  return base64 === undefined ? undefined : [{ kind: "image", base64 }];
}

/** Labels and seals of the provider's, which say nothing to a reader. */
const BOOKKEEPING =
  /^(?:type|role|id|index|\w+_id|toolUseId|cache_control|signature|thoughtSignature|encrypted_content|obfuscation|detail)$/;

/** The fields of an object that have not been read, and hold something. No field is hidden for being unknown. */
export function restOf(value: Value, ...read: string[]): Json[] {
  const isEmpty = (inner: Json): boolean =>
    inner === null || inner === "" || inner === false || (typeof inner === "object" && Object.keys(inner).length === 0);
  const rest = Object.entries(isJsonObject(value) ? value : {}).filter(
    ([key, inner]) =>
      !read.includes(key) && !BOOKKEEPING.test(key) && !isEmpty(inner) && !(key === "status" && inner === "completed"),
  );
  return rest.length > 0 ? [Object.fromEntries(rest)] : [];
}

/** A part, and then whatever else its block says. */
export function withRest(part: Part, block: Value, ...read: string[]): Part[] {
  return [part, ...restOf(block, ...read).map((value): Part => ({ kind: "other", value }))];
}

export function asWhole(values: readonly Json[]): Delta[] {
  return values.map((value) => ({ kind: "whole", value }));
}

/** A stream states its counts in several events, and the last that states each one holds. */
export function lastCount(stated: readonly Value[], ...path: string[]): number | undefined {
  return stated.map((each) => at(each, ...path)).findLast((count): count is number => Number.isSafeInteger(count));
}

export function sum(...counts: (number | undefined)[]): number | undefined {
  return counts.reduce((total, count) => (count === undefined ? total : (total ?? 0) + count), undefined);
}
