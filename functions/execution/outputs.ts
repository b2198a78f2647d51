import * as z from "zod";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { batchResult, stepsResult } from "../../shared/records/batch.ts";
import { execution } from "../../shared/records/execution.ts";
import { hash, uuid } from "../../shared/records/fields.ts";
import type { executionRoutes } from "./routes.ts";

export const executionOutputs = {
  recordExecution: z.object({ executionId: uuid, resultHash: hash, execution }),
  listExecutions: pageOf(execution),
  getExecution: execution,
  commitBatch: batchResult,
  commitSteps: stepsResult,
  writeThread: z.object({ artifacts: z.array(hash) }),
} satisfies Record<keyof typeof executionRoutes, z.ZodType>;
