// How a recorded HTTP call or tool step is kept in artifacts. docs/reference/recording.md describes these schemas.

import * as z from "zod";
import type { ExecutionContent } from "../records/execution.ts";
import { count } from "../records/fields.ts";
import type { Usage } from "./dialect.ts";
import { lastCount, textOf } from "./dialect.ts";
import { at } from "./events.ts";
import { usageIn } from "./outcome.ts";

export const REQUEST_SCHEMA = "threadseal.http.request.v1";
export const RESPONSE_SCHEMA = "threadseal.http.response.v1";
/** A text that many calls may share, such as one message. */
export const PIECE_SCHEMA = "threadseal.piece.v1";
/** Its references, in order, joined by the text that is its payload. */
export const PIECE_LIST_SCHEMA = "threadseal.pieces.v1";
export const STEP_INPUT_SCHEMA = "threadseal.step.input.v1";
export const STEP_OUTPUT_SCHEMA = "threadseal.step.output.v1";

export const STEP_PROVIDER = "step";

/** The `createdBy` of a recorded run's revisions. */
export const RECORDER = "threadseal-recorder";
export const REDACTED = "[REDACTED]";

const message = z.object({
  headers: z.record(z.string(), z.string()),
  /** Text as it stands, and the positions of pieces among the artifact's references. */
  body: z.array(z.union([z.string(), count])),
  /** Present if the body is not UTF-8. */
  encoding: z.literal("base64").optional(),
});
export type StoredMessage = z.infer<typeof message>;

export const storedRequest = message.extend({
  /** A provider, or the name of a tool. */
  upstream: z.string(),
  method: z.string(),
  /** With the query, from the upstream's base URL on. */
  path: z.string(),
  /** The ready patterns that were redacted, and `custom` for any of the user's own. */
  redacted: z.array(z.string()).optional(),
});
export type StoredRequest = z.infer<typeof storedRequest>;

export const storedResponse = message.extend({
  /** 0 if the caller left before any answer came. */
  status: count.max(999),
  /** Who broke the answer off; `limit` if it was too long to record. */
  incomplete: z.enum(["caller", "upstream", "limit"]).optional(),
  /** The body could not be decoded, and so not redacted. Only its hash is kept. */
  withheld: z.literal(true).optional(),
});
export type StoredResponse = z.infer<typeof storedResponse>;

export function isHttpCall({ inputArtifacts, outputArtifacts, parameters }: ExecutionContent): boolean {
  const hasCall = typeof parameters === "object" && parameters !== null && "call" in parameters;
  return hasCall && inputArtifacts[0]?.role === "request" && outputArtifacts[0]?.role === "response";
}

export interface Placement {
  /** Its place among the run's calls and steps, by when it began; -1 for a step that does not say. */
  sequence: number;
  /** Calls from `sequence` up to this one may be its own doing, and do not come again when it is replayed. */
  until?: number;
  /** The scheme, host and port that it went to. */
  origin?: string;
  task?: string;
}

export function placementOf({ parameters }: Pick<ExecutionContent, "parameters">): Placement {
  const place = at(parameters, "call") ?? at(parameters, "step");
  const [sequence, until, origin, task] = ["sequence", "until", "origin", "task"].map((name) => at(place, name));
  return {
    sequence: typeof sequence === "number" ? sequence : -1,
    until: typeof until === "number" ? until : undefined,
    origin: typeof origin === "string" && URL.canParse(origin) ? origin : undefined,
    task: typeof task === "string" ? task : undefined,
  };
}

/** A step, or an HTTP call that went to no model. */
export function isToolCall(execution: Pick<ExecutionContent, "provider" | "parameters">): boolean {
  return execution.provider === STEP_PROVIDER || at(execution.parameters, "call", "tool") === true;
}

/** Where an execution's span stands in its trace; undefined for one that no span made. */
export function spanOf({
  parameters,
}: Pick<ExecutionContent, "parameters">): { traceId: string; spanId: string; parentSpanId: string } | undefined {
  const [traceId, spanId, parentSpanId] = ["traceId", "spanId", "parentSpanId"].map((name) =>
    textOf(at(parameters, "otel", name)),
  );
  return traceId && spanId ? { traceId, spanId, parentSpanId: parentSpanId ?? "" } : undefined;
}

/** The counts that were sealed with a call. */
export function usageOf({ parameters }: Pick<ExecutionContent, "parameters">): Usage {
  const count = (name: keyof Usage): number | undefined => lastCount([at(parameters, "usage")], name);
  // A program that records its own executions may have copied its provider's words.
  const copied = usageIn([parameters], {});
  return count("inputTokens") === undefined && copied
    ? copied
    : {
        inputTokens: count("inputTokens"),
        cachedTokens: count("cachedTokens"),
        cacheWriteTokens: count("cacheWriteTokens"),
        outputTokens: count("outputTokens"),
      };
}

export function isStep({ provider, inputArtifacts, outputArtifacts }: ExecutionContent): boolean {
  return provider === STEP_PROVIDER && inputArtifacts[0]?.role === "input" && outputArtifacts[0]?.role === "output";
}
