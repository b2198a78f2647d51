import { getLoggedRecord } from "../../shared/ledger/core/check-against-log.ts";
import { asExecution, listExecutions } from "../../shared/ledger/reading/listing.ts";
import { commitBatch, commitSteps, recordExecution } from "../../shared/ledger/recording/recording.ts";
import { writeThread } from "../../shared/ledger/threads/write-thread.ts";
import { normalizeExecutionId } from "../../shared/records/execution.ts";
import type { Operations } from "../api/handler.ts";

export const execution: Operations<"execution"> = {
  async recordExecution(input, { store, caller, idempotencyKey }) {
    const recorded = await recordExecution(store, caller, input, idempotencyKey);
    return { executionId: recorded.executionId, resultHash: recorded.resultHash, execution: recorded };
  },
  getExecution: async ({ executionId }, { store, caller }) =>
    asExecution(await getLoggedRecord(store, caller, "execution", normalizeExecutionId(executionId))),
  listExecutions: (input, { store }) => listExecutions(store, input),
  commitBatch: (input, { store, caller, idempotencyKey }) => commitBatch(store, caller, input, idempotencyKey),
  commitSteps: (input, { store, caller, idempotencyKey }) => commitSteps(store, caller, input, idempotencyKey),
  writeThread: (input, { store, caller }) => writeThread(store, caller, input),
};
