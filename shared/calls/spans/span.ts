// A span or a log record as OTLP's JSON spells it, and how one is kept. docs/reference/opentelemetry.md describes the schemas.
import type { Json } from "../../records/json.ts";
import { listOf, textOf, type Value } from "../dialect.ts";
import { at, tryJson } from "../events.ts";

export const SPAN_SCHEMA = "threadseal.otel.span.v1";
/** The log records of one span that came in one request. */
export const LOGS_SCHEMA = "threadseal.otel.logs.v1";
/** The `createdBy` of a trace's revisions. */
export const INTAKE = "threadseal-otlp";
export const TRACE_BRANCH = "trace/";
/** A `call` is a span with an execution. A `root` is named again, beside its own role. */
export const SPAN_ROLES = { span: "span", call: "call", root: "root", logs: "logs" } as const;

export type Fields = { [key: string]: Json };

/** An `AnyValue` as the plain value that it stands for. */
export function plainValue(value: Value): Json {
  const [list, pairs, integer] = [at(value, "arrayValue"), at(value, "kvlistValue"), at(value, "intValue")];
  if (list) return listOf(at(list, "values")).map(plainValue);
  if (pairs) return attributesOf(at(pairs, "values"));
  if (typeof integer === "string" && /^-?\d+$/.test(integer))
    return Number.isSafeInteger(Number(integer)) ? Number(integer) : BigInt(integer);
  // A value that was erased stands as its mark.
  const [only = null, ...others] = typeof value === "object" && value !== null ? Object.entries(value) : [];
  return only && others.length === 0 && only[0].endsWith("Value") ? only[1] : only && (value ?? null);
}

export function attributesOf(pairs: Value): Fields {
  return Object.fromEntries(listOf(pairs).map((pair) => [textOf(at(pair, "key")), plainValue(at(pair, "value"))]));
}

/** Emitters give a structure either as one, or as JSON in a string. */
export function structured(value: Value): Value {
  return typeof value === "string" && /^\s*[[{"]/.test(value) ? (tryJson(value) ?? value) : value;
}

export function firstIn(attributes: Fields, ...names: string[]): Value {
  return names.map((name) => at(attributes, name)).find((value) => value != null && value !== "");
}

/** To the millisecond. One that is absent is the start of 1970. */
export function timeOf(nanoseconds: Value): string {
  return new Date(Number(textOf(nanoseconds).slice(0, -6))).toISOString();
}
