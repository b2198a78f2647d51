import { parse as parseLossless } from "lossless-json";
import { type ErrorCode, messageOf, ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { nestsDeeperThan } from "./json-text.ts";

/** A JSON value. An integer that a double would respell is a `bigint`. */
export type Json = null | boolean | number | bigint | string | Json[] | { [key: string]: Json };

// Matches where a number can stand, so that digits inside a hash rarely force the slower parser.
const LONG_INTEGER = /[[:,\s-]\d{16}\d*(?![\d.eE])/;

/** Parses like `JSON.parse`, but keeps every digit of an integer. `name` says in errors what the text is. */
export function parseJson(text: string, name = "The text"): Json {
  try {
    // The parser would first build every level, at some sixty bytes for each character.
    if (text.length > MiB && nestsDeeperThan(text, 2 * LIMITS.nesting)) throw new RangeError();
    const value = JSON.parse(text);
    if (typeof value !== "number" && !LONG_INTEGER.test(text)) return value;
    return parseLossless(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue }) as Json;
  } catch (error) {
    if (error instanceof SyntaxError) {
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        `${name} is not valid JSON: ${findNonFinite(text) ?? withLine(error.message, text)}`,
      );
    }
    const cause = error instanceof RangeError ? `nests deeper than ${LIMITS.nesting} levels` : messageOf(error);
    throw new ThreadsealError("ERR_INVALID_INPUT", `${name} ${cause}`);
  }
}

function parseNumber(literal: string): number | bigint {
  const number = Number(literal);
  if (literal.length < 16 || /[.eE]/.test(literal) || String(number) === literal) return number;
  if (literal.replace("-", "").length > LIMITS.integerDigits)
    throw new Error(`holds an integer of over ${LIMITS.integerDigits} digits`);
  return BigInt(literal);
}

/** Python writes NaN and Infinity into JSON. Where to look in the data helps more than a column number. */
function findNonFinite(text: string): string | undefined {
  if (!/NaN|Infinity/.test(text)) return undefined;
  const mark = "\0not finite ";
  try {
    const quoted = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|(NaN|-?Infinity)/g, (token, word) =>
      word ? JSON.stringify(mark + word) : token,
    );
    canonicalJson(
      JSON.parse(quoted, (_, value) =>
        typeof value === "string" && value.startsWith(mark) ? Number(value.slice(mark.length)) : value,
      ),
    );
  } catch (error) {
    if (error instanceof ThreadsealError) return error.message;
  }
  return undefined;
}

function withLine(message: string, text: string): string {
  return message.replace(/(?:in JSON )?at position (\d+).*$/, (_, position) => {
    const before = text.slice(0, Number(position));
    return `at line ${before.split("\n").length}, column ${before.length - before.lastIndexOf("\n")}`;
  });
}

export function isJsonObject(value: unknown): value is { [key: string]: Json } {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Extends a path such as `payload.items[2]` by one key or index. */
export function childPath(path: string, step: PropertyKey): string {
  if (typeof step !== "string") return `${path}[${String(step)}]`;
  if (!/^[A-Za-z_$][\w$]*$/.test(step)) return `${path}[${JSON.stringify(step)}]`;
  return path ? `${path}.${step}` : step;
}

/** Text that is already canonical JSON, which `canonicalJson` copies as it is. */
export class Canonical {
  readonly text: string;
  constructor(text: string) {
    this.text = text;
  }
}

/** Thrown inside the writer; each level adds its step, so that the fast path builds no paths. */
class Unwritable {
  readonly steps: PropertyKey[] = [];
  readonly cause: string;
  constructor(cause: string) {
    this.cause = cause;
  }
}

export interface CanonicalOptions {
  /** What the value is called in errors. */
  name?: string;
  code?: ErrorCode;
  /** The default leaves room for the records and envelopes that wrap a user's value. */
  maxDepth?: number;
}

/**
 * The one spelling of a value that hashes are taken over; docs/reference/format.md has the rules.
 * Throws, naming the path, for what JSON cannot hold.
 */
export function canonicalJson(value: unknown, options: CanonicalOptions = {}): string {
  try {
    return write(value, options.maxDepth ?? LIMITS.nesting + 16);
  } catch (error) {
    if (!(error instanceof Unwritable)) throw error;
    const path = error.steps
      .reverse()
      .slice(0, 16)
      .reduce<string>(childPath, options.name ?? "");
    throw new ThreadsealError(options.code ?? "ERR_INVALID_INPUT", `${path || "The value"} ${error.cause}`);
  }
}

/** JSON in any key order, at native speed unless the value holds a `bigint`. For values that are known to be JSON. */
export function stringifyJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    return canonicalJson(value);
  }
}

const NEEDS_ESCAPES = /[^ !#-[\]-\ud7ff]/;

/** Most strings are short names and hashes, for which a test is quicker than the native writer. */
function quoted(text: string): string {
  return text.length > 100 || NEEDS_ESCAPES.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function write(value: unknown, depthLeft: number): string {
  switch (typeof value) {
    case "string":
      return quoted(value);
    case "number":
      if (Number.isFinite(value)) return String(value);
      throw new Unwritable(`is ${Number.isNaN(value) ? "NaN" : "an infinite number"}, which JSON cannot hold`);
    case "bigint":
    case "boolean":
      return String(value);
    case "object":
      return value === null ? "null" : writeObject(value, depthLeft);
    default:
      throw new Unwritable(`is ${value === undefined ? "undefined" : `a ${typeof value}`}, which JSON cannot hold`);
  }
}

function writeObject(value: object, depthLeft: number): string {
  if (value instanceof Canonical) return value.text;
  if (depthLeft === 0) throw new Unwritable(`nests deeper than ${LIMITS.nesting} levels`);
  let step: PropertyKey | undefined;
  try {
    let text = "";
    if (Array.isArray(value)) {
      for (step = 0; step < value.length; step++) text += `${step ? "," : ""}${write(value[step], depthLeft - 1)}`;
      return `[${text}]`;
    }
    if ("toJSON" in value && typeof value.toJSON === "function") return write(value.toJSON(), depthLeft - 1);
    const tag = Object.getPrototypeOf(value) === Object.prototype ? "" : Object.prototype.toString.call(value);
    if (tag && tag !== "[object Object]") throw new Unwritable(`is a ${tag.slice(8, -1)}, which JSON cannot hold`);
    for (step of canonicalKeys(value)) {
      const member = (value as Record<string, unknown>)[step];
      if (member !== undefined) text += `${text ? "," : ""}${quoted(step)}:${write(member, depthLeft - 1)}`;
    }
    return `{${text}}`;
  } catch (error) {
    if (error instanceof Unwritable && step !== undefined) error.steps.push(step);
    throw error;
  }
}

/** Array-index keys in numeric order, as `Object.keys` already gives them, then the rest by code unit. */
function canonicalKeys(value: object): string[] {
  const keys = Object.keys(value);
  let firstName = 0;
  while (firstName < keys.length && isArrayIndex(keys[firstName] as string)) firstName++;
  if (keys.length > 24) return keys.slice(0, firstName).concat(keys.slice(firstName).sort());
  // The native sort costs more to start than this takes for the few keys of a record.
  for (let next = firstName + 1; next < keys.length; next++) {
    const key = keys[next] as string;
    let place = next;
    for (; place > firstName && (keys[place - 1] as string) > key; place--) keys[place] = keys[place - 1] as string;
    keys[place] = key;
  }
  return keys;
}

function isArrayIndex(key: string): boolean {
  return key.charCodeAt(0) <= 0x39 && /^(?:0|[1-9]\d{0,9})$/.test(key) && Number(key) < 2 ** 32 - 1;
}
