// Any execution as messages: a recorded HTTP call, a step, or one that a program made of its own artifacts.
import { fromUtf8 } from "../base/bytes.ts";
import {
  isHttpCall,
  isStep,
  isToolCall,
  type StoredMessage,
  spanOf,
  storedRequest,
  storedResponse,
} from "../calls/call.ts";
import { answerOf, promptOf } from "../calls/conversation.ts";
import { type Part, type Turn, textOf } from "../calls/dialect.ts";
import { at, eventsIn, tryJson } from "../calls/events.ts";
import { bytesOfBody, joinBody } from "../calls/join-pieces.ts";
import { errorIn, flattened } from "../calls/outcome.ts";
import type { Bundle } from "../records/artifact.ts";
import type { ExecutionContent } from "../records/execution.ts";
import type { Reference } from "../records/fields.ts";
import { formatJson } from "../records/format-json.ts";
import { isJsonObject, type Json } from "../records/json.ts";
import { ERASED, type ReadCall, toolMessages } from "./messages.ts";
import { readSpanCall, wholePayload } from "./read-spans.ts";
import type { SharedPieces } from "./shared-pieces.ts";
import { oneLine } from "./text.ts";

const BROKEN_OFF = {
  caller: "The program stopped reading before the answer ended",
  upstream: "The connection broke before the answer ended",
  limit: "The answer was too long to record whole",
};

export function readCall(call: ExecutionContent, pieces: SharedPieces): Promise<ReadCall> {
  if (spanOf(call)) return readLoneSpan(call, pieces);
  return (isHttpCall(call) ? readHttpCall : isStep(call) ? readStep : readOwnCall)(call, pieces);
}

/** An embedding or an encoded file says nothing to a reader, and the raw bytes have it. */
function withoutBulk(value: Json, depth = 6): Json {
  if (typeof value === "string")
    return value.length > 1000 && /^[\w+/=-]+$/.test(value) ? `(${value.length} characters of base64)` : value;
  if (typeof value !== "object" || value === null || depth === 0) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, withoutBulk(inner, depth - 1)]));
  const isVector = value.length > 32 && value.every((item) => typeof item === "number");
  return isVector ? `(${value.length} numbers)` : value.map((item) => withoutBulk(item, depth - 1));
}

export function partOf(value: Json | undefined): Part {
  return typeof value === "string"
    ? { kind: "text", text: value }
    : { kind: "other", value: withoutBulk(value ?? null) };
}

function bundlesOf(call: ExecutionContent, { lookUp }: SharedPieces): Promise<(Bundle | undefined)[]> {
  return Promise.all([call.inputArtifacts, call.outputArtifacts].map(([first]) => lookUp(String(first?.bundleHash))));
}

async function bytesOf(stored: StoredMessage, bundle: Bundle, { lookUp }: SharedPieces): Promise<Uint8Array> {
  return bytesOfBody((await joinBody(stored, bundle, lookUp)).text, stored);
}

function plainValue(bytes: Uint8Array): Json {
  const text = fromUtf8(bytes);
  return tryJson(text) ?? text ?? `(${bytes.length} bytes that are not text)`;
}

async function readHttpCall(call: ExecutionContent, pieces: SharedPieces): Promise<ReadCall> {
  const [asked, given] = await bundlesOf(call, pieces);
  const [request, response] = [
    storedRequest.safeParse(asked?.payload).data,
    storedResponse.safeParse(given?.payload).data,
  ];
  const body =
    asked && request && ((await pieces.parse(request, asked)) ?? plainValue(await bytesOf(request, asked, pieces)));
  const bytes = given && response && (await bytesOf(response, given, pieces));
  const events = bytes ? eventsIn(bytes, response.headers["content-type"]) : [];
  const plain = (): Part[] | undefined => bytes && [partOf(events.length > 1 ? events : plainValue(bytes))];
  const cause = errorIn(events);
  const reasons = [
    response && response.status >= 400 && `Status ${response.status}`,
    cause && oneLine(textOf(at(cause, "message") ?? cause) || formatJson(cause), 300),
    response?.incomplete && BROKEN_OFF[response.incomplete],
  ];
  const error = call.status === "failure" ? reasons.filter(Boolean).join(": ") || "Failed" : undefined;
  if (isToolCall(call))
    return { ...toolMessages(`${request?.method} ${call.provider}${request?.path}`, body, plain()), error };
  const [prompt, answer] = [promptOf(body), answerOf(events)];
  const [first] = flattened(events);
  return {
    prompt: body === undefined ? ERASED : prompt.length > 0 ? prompt : [{ role: "request", parts: [partOf(body)] }],
    answer:
      answer.length > 0 ? answer : bytes ? [{ role: error ? "error" : "response", parts: plain() ?? [] }] : ERASED,
    error,
    answerId: textOf(at(first, "response", "id") ?? at(first, "id")) || undefined,
    continues: textOf(at(body, "previous_response_id")) || undefined,
  };
}

/** Without any log records, to which only its trace leads. */
async function readLoneSpan(call: ExecutionContent, pieces: SharedPieces): Promise<ReadCall> {
  const bundle = await pieces.lookUp(String(call.inputArtifacts[0]?.bundleHash));
  const span = bundle && (await wholePayload(bundle, pieces));
  return readSpanCall(call, isJsonObject(span) ? span : undefined, []);
}

async function readStep(call: ExecutionContent, pieces: SharedPieces): Promise<ReadCall> {
  const [asked, given] = await bundlesOf(call, pieces);
  const { name: _, ...input } = isJsonObject(asked?.payload) ? asked.payload : {};
  const [failure, value] = [at(given?.payload, "error"), at(given?.payload, "value")];
  const shown = Object.keys(input).length === 1 ? (input.arguments ?? input) : input;
  // `tap` keeps an MCP server's whole answer, whose result has the flag.
  const read = toolMessages(call.model, asked && shown, given && [partOf(failure ?? at(value, "result") ?? value)]);
  const thrown = failure ? oneLine(`${textOf(at(failure, "name"))}: ${textOf(at(failure, "message"))}`, 300) : "Failed";
  return call.status === "failure" ? { ...read, error: thrown } : read;
}

async function readOwnCall(call: ExecutionContent, { lookUp }: SharedPieces): Promise<ReadCall> {
  async function turnsOf(references: readonly Reference[], read: (payload: Json) => Turn[]): Promise<Turn[]> {
    const lists = references.map(async ({ bundleHash, role }) => {
      const bundle = await lookUp(bundleHash);
      const turns = bundle ? read(bundle.payload ?? null) : ERASED;
      return turns.length > 0 ? turns : [{ role, parts: [partOf(bundle?.payload)] }];
    });
    return (await Promise.all(lists)).flat();
  }
  const [prompt, answer] = await Promise.all([
    turnsOf(call.inputArtifacts, (payload) => (at(payload, "messages") ? promptOf(payload) : [])),
    turnsOf(call.outputArtifacts, (payload) => answerOf([payload])),
  ]);
  return { prompt, answer, error: call.status === "failure" ? "Failed" : undefined };
}
