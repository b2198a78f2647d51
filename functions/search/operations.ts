import { once } from "../../shared/base/async.ts";
import { startJob } from "../../shared/ledger/jobs/jobs.ts";
import { normalizeExecutionId } from "../../shared/records/execution.ts";
import type { Collections } from "../../shared/vectors/collections.ts";
import type { Call, Operations } from "../api/handler.ts";

/** Loaded on demand, since most commands use no vectors. */
const load = once(() => import("../../shared/vectors/requests.ts"));

function using<Input, Output>(
  work: (
    vectors: Awaited<ReturnType<typeof load>>,
    collections: Collections,
    input: Input,
    call: Call,
  ) => Promise<Output>,
): (input: Input, call: Call) => Promise<Output> {
  return async (input, call) => {
    const vectors = await load();
    return work(vectors, await vectors.Collections.of(call.store), input, call);
  };
}

export const search: Operations<"search"> = {
  addVectors: using(({ addInline }, collections, input, { caller }) => addInline(collections, caller, input)),
  addUploadedVectors: (input, { store, caller }) => startJob(store, caller, { kind: "vectors", step: "add", ...input }),
  getVector: using(({ getVector }, collections, input) => getVector(collections, input)),
  searchVectors: using(({ searchVectors }, collections, input, { caller }) =>
    searchVectors(collections, caller, input),
  ),
  recordVectorSearch: using(({ recordSearch }, collections, input, { caller, idempotencyKey }) =>
    recordSearch(collections, caller, input, idempotencyKey),
  ),
  replayVectorSearch: using(({ replaySearch }, collections, { executionId }, { caller }) =>
    replaySearch(collections, caller, normalizeExecutionId(executionId)),
  ),
  listCollections: async (input, { store }) => (await load()).listCollections(store, input),
  getCollectionStats: using(async ({ statsOf }, collections, input) =>
    statsOf(collections, await collections.get(input)),
  ),
  startIndexing: using(({ startIndexing }, collections, input, { caller }) =>
    startIndexing(collections, caller, input),
  ),
  startVectorErasure: using(({ startErasure }, collections, input, { caller }) =>
    startErasure(collections, caller, input),
  ),
};
