import { ThreadsealError } from "../../shared/base/errors.ts";
import { fromBase64 } from "../../shared/base/platform.ts";
import { decodeText } from "../../shared/base/text.ts";
import { validate } from "../../shared/records/fields.ts";
import { isJsonObject, parseJson } from "../../shared/records/json.ts";
import { inputSchema } from "../routes.ts";
import type { ApiEvent } from "./http.ts";
import type { Match } from "./router.ts";

function invalid(message: string): Error {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/** Gathers a request's input from its path and its query or body, and checks it against the route's schema. */
export function readInput(
  event: ApiEvent,
  { route, parameters }: Match,
  isPathDecoded = false,
): Record<string, unknown> {
  const schema = inputSchema(route);
  // A route that the path describes in full ignores whatever else is sent.
  const takesMore = !parameters || Object.keys(schema.shape).some((field) => !(field in parameters));
  const given = !takesMore ? {} : route.method === "GET" ? readQuery(event.rawQueryString) : readBody(event);
  if (parameters)
    for (const [name, value] of Object.entries(parameters)) given[name] = isPathDecoded ? value : decode(value, name);
  return validate(schema, given, "The request");
}

function decode(text: string, name: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid(`${name} is not percent-encoded UTF-8`);
  }
}

/** `URLSearchParams` would turn a malformed name into another, valid one. */
function readQuery(query: string): Record<string, unknown> {
  const fields: Record<string, unknown> = Object.create(null);
  for (const pair of query ? query.replaceAll("+", " ").split("&") : []) {
    const split = pair.includes("=") ? pair.indexOf("=") : pair.length;
    const name = decode(pair.slice(0, split), "The query");
    const value = decode(pair.slice(split + 1), name.slice(0, 40));
    // A repeated field becomes a list, which no schema takes.
    fields[name] = name in fields ? [fields[name], value] : value;
  }
  return fields;
}

function readBody({ body, isBase64Encoded }: ApiEvent): Record<string, unknown> {
  if (!body) return {};
  const text = isBase64Encoded ? decodeText(fromBase64(body), "The request body") : body.replace(/^\uFEFF/, "");
  const value = parseJson(text, "The request body");
  if (!isJsonObject(value)) throw invalid("The request body must be a JSON object");
  return value;
}

export function readIdempotencyKey({ headers }: ApiEvent): string | undefined {
  const key = headers["idempotency-key"];
  if (key === undefined || /^[ -~]{1,255}$/.test(key)) return key;
  throw invalid("Idempotency-Key must be 1 to 255 printable ASCII characters");
}
