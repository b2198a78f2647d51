import { ownKeys } from "../../shared/ledger/access/trust.ts";
import { replayExecution } from "../../shared/ledger/replay/replay.ts";
import { heldRootOf, latestSeal, proveConsistency, proveInclusion } from "../../shared/ledger/sealing/proofs.ts";
import { normalizeExecutionId } from "../../shared/records/execution.ts";
import type { Operations } from "../api/handler.ts";

export const replay: Operations<"replay"> = {
  replayExecution: (input, { store, caller }) =>
    replayExecution(store, caller, normalizeExecutionId(input.executionId), input),
  getSeal: ({ packageId }, { store }) => latestSeal(store, packageId),
  proveInclusion: ({ packageId, index }, { store }) => proveInclusion(store, packageId, index),
  proveConsistency: ({ packageId, oldSize }, { store }) => proveConsistency(store, packageId, oldSize),
  getKeys: async (_, { store }) => ({ storeId: store.id, keys: await ownKeys(store) }),
  getHeldLog: (input, { store }) => heldRootOf(store, input),
};
