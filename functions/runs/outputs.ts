import type * as z from "zod";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { textMatches } from "../../shared/ledger/erasure/results.ts";
import { savedCheckpoint } from "../../shared/records/threads.ts";
import { callMessages, messageDiff, runDetail, runInfo, searchMatch } from "../../shared/runs/shapes.ts";
import type { runsRoutes } from "./routes.ts";

export const runsOutputs = {
  listRuns: pageOf(runInfo()),
  getRun: runDetail(),
  diffRuns: messageDiff(),
  searchRuns: pageOf(searchMatch()),
  getCallMessages: callMessages(),
  listCheckpoints: pageOf(savedCheckpoint()),
  findText: textMatches(),
  diffCalls: messageDiff(),
} satisfies Record<keyof typeof runsRoutes, z.ZodType>;
