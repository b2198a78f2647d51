import type * as z from "zod";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { callMessages, messageDiff, runDetail, runInfo, searchMatch } from "../../shared/runs/shapes.ts";
import type { runsRoutes } from "./routes.ts";

export const runsOutputs = {
  listRuns: pageOf(runInfo()),
  getRun: runDetail(),
  diffRuns: messageDiff(),
  searchRuns: pageOf(searchMatch()),
  getCallMessages: callMessages(),
  diffCalls: messageDiff(),
} satisfies Record<keyof typeof runsRoutes, z.ZodType>;
