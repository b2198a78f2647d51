// A run's start and end. Each is an artifact on a revision of the run's branch, and neither is an execution.
import * as z from "zod";
import { anyJson, count } from "../records/fields.ts";

export const RUN_START_SCHEMA = "threadseal.run.start.v1";
export const RUN_END_SCHEMA = "threadseal.run.end.v1";
export const RUN_START_ROLE = "run-start";
export const RUN_END_ROLE = "run-end";

/** A fork's `--set`, which holds from its `from`th model call on. */
const change = z.object({ from: count, field: z.string(), value: anyJson });
export type Change = z.infer<typeof change>;

export const runStart = z.object({
  /** Redacted. */
  command: z.array(z.string()),
  startedAt: z.string(),
  tools: z.boolean(),
  pass: z.array(z.string()),
  /** The variables that pointed the program at the recorder. */
  pointed: z.array(z.string()),
  /** Those of them that Node and Python got back as they were. */
  givenBack: z.array(z.string()),
  /** The user's own base URLs by variable, without credentials or query. */
  baseUrls: z.record(z.string(), z.string()),
  /** As in a request. */
  redacted: z.array(z.string()),
  forkOf: z.string().optional(),
  changes: z.array(change).optional(),
});
export type RunStart = z.infer<typeof runStart>;

/** Why traffic is not in the record. docs/reference/recording.md explains each. */
export type UnrecordedKind =
  "other" | "pass" | "telemetry" | "credentials" | "websocket" | "grpc" | "unread" | "bypass" | "program";

export type Unrecorded = {
  /** With its port, unless that is the usual one. For the kind `program`, a program's name. */
  host: string;
  kind: UnrecordedKind;
  count: number;
};

export type RunCounts = { calls: number; toolCalls: number; failures: number };

export type RunEnding = { exitCode: number | null; signal: string | null; unrecorded: Unrecorded[] };

export type RunEnd = RunEnding & RunCounts & { finishedAt: string };

/** What a replay reads of an end. */
export const runExit = z.object({ exitCode: z.number().nullable(), signal: z.string().nullable() });
export type RunExit = z.infer<typeof runExit>;
