import * as z from "zod";
import { batchInput, stepsInput } from "../../shared/records/batch.ts";
import { executionInput } from "../../shared/records/execution.ts";
import { uuid } from "../../shared/records/fields.ts";
import { threadWrite } from "../../shared/records/threads.ts";
import { inLogOrder, type Route } from "../api/route.ts";

export const executionRoutes = {
  recordExecution: {
    function: "execution",
    method: "POST",
    path: "/executions",
    access: "write",
    largeBody: true,
    idempotent: true,
    summary: "Record a model or tool call. Without an Idempotency-Key, repeating it records another.",
    input: () => executionInput,
  },
  listExecutions: {
    function: "execution",
    method: "GET",
    path: "/executions",
    access: "read",
    summary: "List a package's executions in log order.",
    input: inLogOrder,
  },
  getExecution: {
    function: "execution",
    method: "GET",
    path: "/executions/{executionId}",
    access: "read",
    summary: "Read an execution.",
    input: () => z.object({ executionId: uuid }),
  },
  commitBatch: {
    function: "execution",
    method: "POST",
    path: "/batches",
    access: "write",
    largeBody: true,
    idempotent: true,
    summary: "Commit artifacts, a revision, an execution and a branch move, all or nothing.",
    input: () => batchInput,
  },
  commitSteps: {
    function: "execution",
    method: "POST",
    path: "/steps",
    access: "write",
    largeBody: true,
    idempotent: true,
    summary: "Commit several batches and one branch move, all or nothing.",
    input: () => stepsInput,
  },
  writeThread: {
    function: "execution",
    method: "POST",
    path: "/threads/records",
    access: "write",
    largeBody: true,
    summary: "Add checkpoints and their writes to a thread, as the LangGraph savers do.",
    input: threadWrite,
  },
} as const satisfies Record<string, Route>;
