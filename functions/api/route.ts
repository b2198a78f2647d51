// What a route is, and the fields that the routes of several functions share.
import * as z from "zod";
import { LIMITS } from "../../shared/base/limits.ts";
import type { Scope } from "../../shared/ledger/core/caller.ts";
import { hash, packageName, text } from "../../shared/records/fields.ts";

/** The functions that answer requests. On AWS each has its own role. */
export type FunctionName =
  "capture" | "revision" | "execution" | "replay" | "migration" | "intake" | "runs" | "search" | "admin";

export interface Route {
  function: FunctionName;
  method: "GET" | "POST";
  path: string;
  /** The least scope that may call it; `public` needs no credentials. */
  access: Scope | "public";
  summary: string;
  /** Fields named in the path come from there; the rest from the query of a GET, or the body of a POST. */
  input(): z.ZodObject;
  /** Whether it honours an `Idempotency-Key` header. */
  idempotent?: boolean;
  /** Whether its body may come as an upload, named by a `Threadseal-Body-Upload` header. */
  largeBody?: boolean;
  /** Its request and its answer are this protocol's, and not our JSON. */
  protocol?: "otlp";
}

/** A number in a query, read as JavaScript reads it. */
export function queryInteger(min: number, max = Number.MAX_SAFE_INTEGER) {
  const range = `must be a whole number from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ""}`;
  return z.coerce.number<number>(range).int(range).min(min, range).max(max, range);
}

export const nothing = () => z.object({});
export const inPackage = () => z.object({ packageId: packageName });
export const paged = () => z.object({ limit: queryInteger(1, LIMITS.pageItems).default(100), cursor: text.optional() });
export const inLogOrder = () =>
  paged().extend({ packageId: packageName, order: z.enum(["oldest", "newest"]).default("oldest") });
export const artifactName = () => inPackage().extend({ bundleHash: hash });
export const reason = () =>
  text.max(1000).meta({ description: "Goes into the log for good, so keep personal data out of it." });
export const keyText = () => text.max(10_000).meta({ description: "A public key, as PEM or hex." });
