// How a model call went: what it used, and whether it failed after its status had said otherwise.
import type { Json } from "../records/json.ts";
import { usageInHeaders } from "./bedrock.ts";
import type { Usage, Value } from "./dialect.ts";
import { textOf } from "./dialect.ts";
import { inAnyDialect } from "./dialects.ts";
import { at, tryJson } from "./events.ts";

/** Without `alt=sse`, Gemini streams its events as one list. */
export function flattened(events: readonly Json[]): Json[] {
  return events.flatMap((event) => (Array.isArray(event) ? event : [event]));
}

export function usageIn(events: readonly Json[], headers: Record<string, string>): Usage | undefined {
  const usage = inAnyDialect((dialect) => dialect.usageIn(flattened(events))) ?? usageInHeaders(headers);
  // Providers state a cache that took no part either as 0 or not at all.
  return (
    usage && {
      ...usage,
      cachedTokens: usage.cachedTokens || undefined,
      cacheWriteTokens: usage.cacheWriteTokens || undefined,
    }
  );
}

/** The provider's error. A stream's status is sent before its model has said a word, so it cannot tell. */
export function errorIn(events: readonly Json[]): Json | undefined {
  for (const event of flattened(events)) {
    const answer = at(event, "response") ?? event;
    const error = at(event, "error") || at(answer, "error");
    if (error) return error;
    if (at(event, "type") === "error") return event;
    if (at(answer, "status") === "failed") return { status: "failed" };
  }
  return undefined;
}

/** Whether this is how a provider ends a stream, so that a caller who leaves after it has had the whole answer. */
export function isLastEvent(data: string): boolean {
  const event = tryJson(data);
  return (
    data.trim() === "[DONE]" ||
    /^(?:message_stop|response\.(?:completed|incomplete))$/.test(textOf(at(event, "type"))) ||
    at(event, "candidates", 0, "finishReason") !== undefined
  );
}

/** For a request that names none and so gets the provider's default. */
export function modelInAnswer(events: readonly Json[]): Value {
  const [first] = flattened(events);
  return (
    at(first, "model") ?? at(first, "modelVersion") ?? at(first, "message", "model") ?? at(first, "response", "model")
  );
}
