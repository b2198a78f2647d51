// A run as people read it. All of it is worked out from the records, and none of it is stored.
import * as z from "zod";
import type { Turn } from "../calls/dialect.ts";
import { difference } from "../records/diff.ts";
import { anyJson, count, hash, packageName, text, uuid } from "../records/fields.ts";

const turns = () =>
  z.array(
    z.object({
      role: z.string(),
      parts: z
        .array(anyJson)
        .meta({ description: "Each has a `kind`: text, thinking, call, result, image, erased or other." }),
    }),
  ) as unknown as z.ZodType<Turn[]>;

const spent = () =>
  z.object({
    inputTokens: count.meta({ description: "With the cached." }),
    cachedTokens: count,
    outputTokens: count,
    cost: z.number().nullable().meta({ description: "An estimate in dollars, or null if any call is unpriced." }),
  });
export type Spent = z.infer<ReturnType<typeof spent>>;

const modelUsage = () => spent().extend({ day: text, model: text, calls: count });
/** What one model used on one day, in UTC. */
export type ModelUsage = z.infer<ReturnType<typeof modelUsage>>;

export const runInfo = () =>
  spent().extend({
    name: text,
    packageId: packageName,
    revisionHash: hash,
    source: z
      .enum(["recorder", "spans"])
      .meta({ description: "A run from spans has no exact bytes, and cannot be replayed." }),
    command: z.array(z.string()).nullable(),
    title: z.string().meta({ description: "Its command or its root span, if it has one." }),
    forkOf: text.optional(),
    finished: z.boolean(),
    exitCode: z.number().nullable(),
    signal: text.nullable(),
    startedAt: text,
    updatedAt: text,
    calls: count.meta({ description: "Model calls. A fork counts only those that it made itself." }),
    toolCalls: count.meta({ description: "Recorded ones, and not those that only the messages tell of." }),
    failures: count,
    usage: z.array(modelUsage()),
  });
export type RunInfo = z.infer<ReturnType<typeof runInfo>>;

const runStep = () =>
  z.object({
    id: text,
    kind: z.enum(["model", "tool", "span"]),
    executionId: uuid
      .optional()
      .meta({ description: "A tool that only the messages tell of has none, and its times are bounds." }),
    parentId: text.optional(),
    conversation: count.optional().meta({ description: "A position in `conversations`." }),
    name: z.string(),
    startedAt: text,
    finishedAt: text,
    error: z.string().optional().meta({ description: "Present if it failed." }),
    said: turns().meta({ description: "What it adds to its conversation." }),
    answer: turns(),
    spent: spent().optional(),
    replayed: z.boolean().optional().meta({ description: "A fork took it from the run that it left." }),
    attributes: anyJson.optional(),
    warning: text.optional(),
  });
export type RunStep = z.infer<ReturnType<typeof runStep>>;

export const runDetail = () =>
  runInfo().extend({ conversations: z.array(z.object({ title: z.string() })), steps: z.array(runStep()) });
export type RunDetail = z.infer<ReturnType<typeof runDetail>>;

export const callMessages = () => z.object({ prompt: turns(), answer: turns() });
export type CallMessages = z.infer<ReturnType<typeof callMessages>>;

export const messageDiff = () =>
  z.object({
    same: z.boolean(),
    conversations: z
      .array(
        z.object({
          title: z.string(),
          settings: z.array(difference),
          shared: count.meta({ description: "How many messages come before the first difference." }),
          before: turns(),
          after: turns(),
        }),
      )
      .meta({ description: "Those that differ." }),
  });
export type MessageDiff = z.infer<ReturnType<typeof messageDiff>>;

export const searchMatch = () =>
  z.object({ packageId: packageName, run: text.nullable(), executionId: uuid, excerpt: z.string() });
export type SearchMatch = z.infer<ReturnType<typeof searchMatch>>;
