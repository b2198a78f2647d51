import * as z from "zod";
import { quote, ThreadsealError } from "../base/errors.ts";
import { sha256Hex } from "../base/platform.ts";
import {
  anyJson,
  hash,
  inReferenceOrder,
  packageName,
  type Reference,
  references,
  text,
  time,
  uuid,
} from "./fields.ts";
import { type Canonical, canonicalJson, type Json } from "./json.ts";
import { type Encoded, encodeContent, userJson } from "./record.ts";
import { toUtc } from "./time.ts";

const INVALID = "ERR_EXECUTION_INVALID_INPUT";

/** The five fields that a replay compares. */
export const replayInput = z.object({
  promptHash: hash,
  // Optional here only because its absence has a code of its own.
  parameters: anyJson.optional().meta({ description: "Required. Any JSON value, null included." }),
  inputArtifacts: references,
  outputArtifacts: references,
  status: z.enum(["success", "failure"]),
});
export type ReplayInput = z.input<typeof replayInput> & { parameters: unknown };

export const executionInput = replayInput.extend({
  packageId: packageName,
  revisionHash: hash,
  provider: text,
  model: text,
  startedAt: time,
  finishedAt: time,
});
export type ExecutionInput = z.input<typeof executionInput> & { parameters: unknown };

const executionContent = executionInput.extend({ parameters: anyJson, executionId: uuid, resultHash: hash });
export type ExecutionContent = z.infer<typeof executionContent>;

export const execution = executionContent.extend({ createdAt: text }).meta({ id: "Execution" });
export type Execution = z.infer<typeof execution>;

export type EncodedExecution = Encoded<"execution", ExecutionContent>;

function resultHashOf(outputs: readonly Reference[], status: string): string {
  return sha256Hex(canonicalJson({ outputs: inReferenceOrder(outputs), status }));
}

export function canonicalParameters(parameters: Json | undefined): Canonical {
  if (parameters === undefined) throw new ThreadsealError(INVALID, "parameters is required; send null for none");
  return userJson(parameters, "parameters", INVALID);
}

export function encodeExecution(input: z.infer<typeof executionInput>, executionId: string): EncodedExecution {
  const parameters = canonicalParameters(input.parameters);
  const value: ExecutionContent = {
    executionId,
    packageId: input.packageId,
    revisionHash: input.revisionHash,
    provider: input.provider,
    model: input.model,
    promptHash: input.promptHash,
    parameters: input.parameters ?? null,
    inputArtifacts: inReferenceOrder(input.inputArtifacts),
    outputArtifacts: inReferenceOrder(input.outputArtifacts),
    resultHash: resultHashOf(input.outputArtifacts, input.status),
    status: input.status,
    startedAt: toUtc(input.startedAt, "startedAt", INVALID),
    finishedAt: toUtc(input.finishedAt, "finishedAt", INVALID),
  };
  const { content, digest } = encodeContent("execution", { schema: "threadseal.execution.v1", ...value, parameters });
  return { kind: "execution", packageId: input.packageId, id: executionId, content, digest, value };
}

/** A UUID that looks random, and follows from a JSON value. */
export function uuidOf(value: unknown): string {
  const hex = sha256Hex(canonicalJson(value));
  const variant = (8 + (Number.parseInt(hex.slice(16, 17), 16) % 4)).toString(16);
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(13, 16)}-${variant}${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}

/** Lower-cases an execution id, which must be an RFC 4122 UUID of version 1 to 5. */
export function normalizeExecutionId(id: string): string {
  if (!/^[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/i.test(id)) {
    throw new ThreadsealError(INVALID, `executionId must be a UUID of version 1 to 5, not ${quote(id)}`);
  }
  return id.toLowerCase();
}
