// A checkpointer's threads, as the routes take and give them. docs/reference/langgraph.md describes how they are stored.
import * as z from "zod";
import { LIMITS } from "../base/limits.ts";
import { hash, packageName, text } from "./fields.ts";

export const CHECKPOINT_SCHEMA = "threadseal.checkpoint.v1";
export const WRITES_SCHEMA = "threadseal.writes.v1";

const checkpointId = () => z.string().regex(/^[!-~]{1,200}$/, "must be 1 to 200 printable ASCII characters");

const wholeValue = () =>
  z.object({
    type: z.string().meta({ description: "The serializer's tag." }),
    text: z
      .string()
      .meta({ description: "The bytes as UTF-8. A byte that is not that stands as U+DC00 plus its value." }),
  });
export type WholeValue = z.infer<ReturnType<typeof wholeValue>>;

const cutValue = () =>
  wholeValue().extend({
    piece: hash.optional().meta({ description: "A piece or a list of pieces, which follows `text`." }),
  });
export type CutValue = z.infer<ReturnType<typeof cutValue>>;

export const checkpointRecord = () =>
  z.object({
    id: checkpointId(),
    parentId: checkpointId().optional(),
    checkpoint: cutValue(),
    metadata: cutValue(),
    channels: z.array(
      z.object({
        name: z.string(),
        version: z.string(),
        value: cutValue()
          .nullish()
          .meta({ description: "Null if the channel is empty. Left out, it is the parent's." }),
      }),
    ),
  });
export type CheckpointRecord = z.infer<ReturnType<typeof checkpointRecord>>;

export const writesRecord = () =>
  z.object({
    id: checkpointId(),
    taskId: z.string(),
    taskPath: z.string(),
    writes: z.array(
      z.object({
        index: z
          .int()
          .meta({ description: "A later write replaces one with the same index only if that is negative." }),
        channel: z.string(),
        value: cutValue(),
      }),
    ),
  });
export type WritesRecord = z.infer<ReturnType<typeof writesRecord>>;

export const threadWrite = () =>
  z.object({
    packageId: packageName,
    threadId: text,
    namespace: z.string(),
    pieces: z
      .array(z.union([z.string(), z.array(hash).max(100)]))
      .max(LIMITS.threadPieces)
      .meta({ description: "Texts, and lists of earlier pieces." }),
    bases: z.array(hash).max(LIMITS.threadPieces).meta({
      description:
        "Earlier records that name the pieces which are not sent. If one is erased, the answer is ERR_MISSING_BASE.",
    }),
    records: z.array(z.union([checkpointRecord(), writesRecord()])).max(LIMITS.threadRecords),
  });
export type ThreadWrite = z.infer<ReturnType<typeof threadWrite>>;

export const threadQuery = () =>
  z.object({
    packageId: packageName,
    threadId: text.optional(),
    namespace: z.string().optional(),
    id: text.optional(),
    before: text.optional(),
    values: z.boolean().default(true).meta({ description: "False leaves the texts of channels and writes empty." }),
    limit: z.int().min(1).max(LIMITS.pageItems).default(100),
    cursor: text.optional(),
  });
export type ThreadQuery = z.infer<ReturnType<typeof threadQuery>>;

export const savedCheckpoint = () =>
  z.object({
    threadId: text,
    namespace: z.string(),
    id: text,
    parentId: text.optional(),
    checkpoint: wholeValue(),
    metadata: wholeValue(),
    channels: z.array(z.object({ name: z.string(), version: z.string(), value: wholeValue().nullable() })),
    writes: z.array(
      z.object({ taskId: z.string(), taskPath: z.string(), index: z.int(), channel: z.string(), value: wholeValue() }),
    ),
    artifacts: z.array(hash).meta({ description: "Erasing these deletes the checkpoint and its writes." }),
  });
export type SavedCheckpoint = z.infer<ReturnType<typeof savedCheckpoint>>;
