// The field types that records, entries and routes share.
import * as z from "zod";
import { type ErrorCode, messageOf, ThreadsealError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { utf8Length } from "../base/platform.ts";
import { compareText } from "../base/text.ts";
import { childPath, type Json } from "./json.ts";
import { isWellFormedTime, TIME_PATTERN } from "./time.ts";

export const text = z.string().min(1, { error: "must not be empty", abort: true });
export const hash = z.string().regex(/^[0-9a-f]{64}$/, { error: "must be 64 lowercase hex digits", abort: true });
export const count = z.int().min(0);
export const uuid = z.string().regex(/^[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$/, "must be a UUID");
/** Any JSON value. Walking it is left to `canonicalJson`, which bounds the depth. */
export const anyJson = z.unknown() as z.ZodType<Json, unknown>;

export const time = z
  .string()
  .refine(isWellFormedTime, "must be a real date and time with a zone, such as 2026-05-01T12:00:00Z")
  .meta({ pattern: TIME_PATTERN.source, examples: ["2026-05-01T12:00:00Z"] });

/** A name that goes into keys, notes and URLs, where a control character or half a character would not survive. */
export function boundedName(maxBytes: number): z.ZodString {
  return text
    .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), "must not hold control characters or lone surrogates")
    .refine((name) => utf8Length(name) <= maxBytes, `must be at most ${maxBytes} bytes long`)
    .meta({ maxLength: maxBytes });
}

export const packageName = boundedName(LIMITS.packageNameBytes);
export const branchName = boundedName(LIMITS.branchNameBytes);

export const reference = z.object({ bundleHash: hash, role: text }).meta({ id: "Reference" });
export const references = z.array(reference).max(LIMITS.references, `must name at most ${LIMITS.references} artifacts`);

/** An artifact in a role. */
export type Reference = z.infer<typeof reference>;

export function inReferenceOrder(list: readonly Reference[]): Reference[] {
  return list.toSorted((a, b) => compareText(a.bundleHash, b.bundleHash) || compareText(a.role, b.role));
}

/** Otherwise a list of a million bad items would make a million issues. Zod's types leave this setting out. */
const FIRST_ISSUE_ONLY = { abortEarly: true } as z.core.ParseContext<z.core.$ZodIssue>;

const HOT_USES = 200;
const uses = new WeakMap<z.ZodType, { count: number; schema: z.ZodType }>();

/** The schema, compiled once it has been used often enough for that to pay. */
export function whenHot<Schema extends z.ZodType>(schema: Schema): Schema {
  const use = uses.get(schema) ?? { count: 0, schema };
  if (++use.count === 1) uses.set(schema, use);
  if (use.count === HOT_USES && !z.config().jitless) use.schema = z.compile(schema);
  return use.schema as Schema;
}

/** Checks a value against a schema. The error names the first bad field and its cause. */
export function validate<T>(
  schema: z.ZodType<T>,
  value: unknown,
  name: string,
  code: ErrorCode = "ERR_INVALID_INPUT",
): T {
  const result = whenHot(schema).safeParse(value, FIRST_ISSUE_ONLY);
  if (result.success) return result.data;
  throw new ThreadsealError(code, describe(result.error.issues, value, name));
}

/** As `validate`, for what a file holds. The error names the file too. */
export function validateFile<T>(schema: z.ZodType<T>, value: unknown, path: string): T {
  try {
    return validate(schema, value, "its content");
  } catch (error) {
    throw new ThreadsealError("ERR_INVALID_INPUT", `${path}: ${messageOf(error)}`);
  }
}

function describe([issue]: z.core.$ZodIssue[], root: unknown, name: string): string {
  if (!issue) return `${name} is invalid`;
  const field = issue.path.reduce<string>(childPath, "") || name;
  const value = issue.path.reduce<unknown>(
    (at, step) => (at as Record<PropertyKey, unknown> | undefined)?.[step],
    root,
  );
  if (value === undefined && issue.code !== "custom") return `${field} is required`;
  return issue.message.startsWith("must") ? `${field} ${issue.message}` : `${field}: ${issue.message}`;
}
