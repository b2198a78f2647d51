// Turns a call or a step into artifacts and an execution. Prompts and answers go only into the artifacts.
import type * as z from "zod";
import { fromUtf8 } from "../../shared/base/bytes.ts";
import { toBase64 } from "../../shared/base/platform.ts";
import {
  REQUEST_SCHEMA,
  RESPONSE_SCHEMA,
  STEP_INPUT_SCHEMA,
  STEP_OUTPUT_SCHEMA,
  STEP_PROVIDER,
  type StoredRequest,
  type StoredResponse,
} from "../../shared/calls/call.ts";
import { at, eventsIn } from "../../shared/calls/events.ts";
import { errorIn, isLastEvent, modelInAnswer, usageIn } from "../../shared/calls/outcome.ts";
import { modelInForm, modelInPath } from "../../shared/calls/routes.ts";
import type { Exchange, RawRequest, RawResponse } from "../../shared/capture/exchange.ts";
import { type CutBody, Pieces } from "../../shared/capture/pieces.ts";
import type { Redactor } from "../../shared/capture/redactor.ts";
import { type EncodedArtifact, encodeArtifact } from "../../shared/records/artifact.ts";
import { executionInput } from "../../shared/records/execution.ts";
import { anyJson, type Reference } from "../../shared/records/fields.ts";
import { isJsonObject, type Json } from "../../shared/records/json.ts";
import { type CallContent, contentOf, hashOf } from "./call-content.ts";

/** An execution without its place in a store. Parsing a stored one leaves that out. */
export const newExecution = executionInput
  .omit({ packageId: true, revisionHash: true })
  .extend({ parameters: anyJson });
export type NewExecution = z.infer<typeof newExecution>;

export interface CallRecord {
  /** Each after those that it names. */
  artifacts: EncodedArtifact[];
  execution?: NewExecution;
}

export type StepInput = { name: string; arguments: Json[] };
export type StepOutput = { value?: Json; spelled?: string } | { error: { name: string; message: string } };

export interface StepResult {
  input: StepInput;
  output: StepOutput;
  startedAt: string;
  finishedAt: string;
  /** As in `Placement`, for a step that joins `threadseal run`. */
  placement?: { sequence: number; until?: number };
}

/** Settings whose values are words of the provider's, not of the user's. Numbers and booleans are always kept. */
const WORD_SETTINGS = ["reasoning_effort", "service_tier", "tool_choice", "encoding_format", "verbosity"];

export class CallEncoder {
  readonly pieces: Pieces;
  readonly #packageId: string;
  readonly #redactor: Redactor;

  constructor(packageId: string, redactor: Redactor) {
    this.#packageId = packageId;
    this.#redactor = redactor;
    this.pieces = new Pieces(packageId);
  }

  request(raw: RawRequest): CallRecord & { content: CallContent; reference: Reference; redacted: RawRequest } {
    const request = this.#redactor.request(raw);
    const { upstream, method, path, headers } = request;
    const [content, text, { names }] = [contentOf(request), fromUtf8(request.body), this.#redactor];
    const cut = this.pieces.cutRequest(text ?? toBase64(request.body), isJsonObject(content.body));
    const payload = { upstream, method, path, headers, redacted: names.length > 0 ? names : undefined };
    return { content, redacted: request, ...this.#message(REQUEST_SCHEMA, "request", payload, cut, text) };
  }

  call({ request: raw, response: answer, sequence, until, startedAt, finishedAt }: Exchange): CallRecord {
    const request = this.request(raw);
    const response = this.#redactor.response(answer);
    const { status, headers, body, withheld } = response;
    const text = fromUtf8(body);
    const incomplete = response.incomplete === "caller" && hasEnded(response, text) ? undefined : response.incomplete;
    const cut = this.pieces.cutResponse(text ?? toBase64(body));
    const stored = this.#message(RESPONSE_SCHEMA, "response", { status, headers, incomplete, withheld }, cut, text);
    const events = eventsIn(body, headers["content-type"]);
    // A tool's answer is the user's content, whatever its fields are called.
    const modelEvents = raw.isTool ? [] : events;
    const isSound = status >= 200 && status < 400 && !incomplete && errorIn(modelEvents) === undefined;
    const origin = raw.origin && this.#redactor.text(raw.origin);
    const call = {
      sequence,
      until,
      httpStatus: status,
      incomplete,
      origin,
      task: raw.task,
      tool: raw.isTool || undefined,
    };
    return {
      artifacts: [...request.artifacts, ...stored.artifacts],
      execution: {
        provider: String(request.content.upstream),
        model: modelOf(request.redacted, request.content, modelEvents),
        promptHash: hashOf(request.content),
        parameters: {
          ...settingsOf(request.content.body),
          call,
          usage: usageIn(events, headers),
        } as Json,
        inputArtifacts: [request.reference],
        outputArtifacts: [stored.reference],
        status: isSound ? "success" : "failure",
        startedAt,
        finishedAt,
      },
    };
  }

  stepInput(input: StepInput): EncodedArtifact {
    return encodeArtifact({ schema: STEP_INPUT_SCHEMA, identity: { packageId: this.#packageId }, payload: input });
  }

  /** Of a step that is redacted already. */
  step({ input, output, startedAt, finishedAt, placement }: StepResult): CallRecord {
    const identity = { packageId: this.#packageId };
    const asked = this.stepInput(input);
    const given = encodeArtifact({ schema: STEP_OUTPUT_SCHEMA, identity, payload: output as Json });
    return {
      artifacts: [asked, given],
      execution: {
        provider: STEP_PROVIDER,
        model: input.name,
        promptHash: hashOf(input),
        parameters: placement ? ({ step: placement } as Json) : {},
        inputArtifacts: [{ bundleHash: asked.id, role: "input" }],
        outputArtifacts: [{ bundleHash: given.id, role: "output" }],
        status: "error" in output ? "failure" : "success",
        startedAt,
        finishedAt,
      },
    };
  }

  #message(
    schema: string,
    role: string,
    fields: Omit<StoredRequest, "body"> | Omit<StoredResponse, "body">,
    { body, references, fresh }: CutBody,
    text: string | undefined,
  ): { artifacts: EncodedArtifact[]; reference: Reference } {
    const payload = { ...fields, body, encoding: text === undefined ? "base64" : undefined } as Json;
    const artifact = encodeArtifact({ schema, identity: { packageId: this.#packageId }, payload, references });
    return { artifacts: [...fresh, artifact], reference: { bundleHash: artifact.id, role } };
  }
}

function hasEnded({ headers }: RawResponse, text = ""): boolean {
  const [, data] = /^data:(.*)/.exec(text.slice(text.trimEnd().lastIndexOf("\n") + 1)) ?? [];
  const isStream = Boolean(headers["content-type"]?.startsWith("text/event-stream"));
  return isStream && text.endsWith("\n") && data !== undefined && isLastEvent(data);
}

/** A call that names none anywhere goes by its method. */
function modelOf(
  { headers, body: bytes }: RawRequest,
  { body, path, method }: CallContent,
  events: readonly Json[],
): string {
  const isForm = /^multipart\/form-data/i.test(headers["content-type"] ?? "");
  const inForm = isForm ? modelInForm(Buffer.from(bytes).toString("latin1")) : undefined;
  const named = at(body, "model") ?? modelInPath(String(path)) ?? inForm ?? modelInAnswer(events);
  return typeof named === "string" && /^[^\s\p{Cs}]{1,300}$/u.test(named) ? named : String(method);
}

function settingsOf(body: Json | undefined): { [key: string]: Json } {
  const fields = [body, at(body, "inferenceConfig"), at(body, "generationConfig")].flatMap((part) =>
    isJsonObject(part) ? Object.entries(part) : [],
  );
  const isSetting = ([key, value]: [string, Json]): boolean =>
    WORD_SETTINGS.includes(key)
      ? /^\w{1,32}$/.test(typeof value === "string" ? value : "")
      : ["number", "boolean"].includes(typeof value);
  // A tool's arguments are the user's content, whatever their type.
  return ["model", "messages", "generationConfig"].every((name) => at(body, name) === undefined)
    ? {}
    : Object.fromEntries(fields.filter(isSetting).slice(0, 50));
}
