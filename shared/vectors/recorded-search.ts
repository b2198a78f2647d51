// A search as an execution: against the collection's revision, from a query artifact to a matches artifact.
import { hasCode, ThreadsealError } from "../base/errors.ts";
import { sha256Hex } from "../base/platform.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { getLoggedRecord } from "../ledger/core/check-against-log.ts";
import { erasedError, findRecords, getRecord } from "../ledger/core/stored-records.ts";
import { commitBatch, newExecutionId } from "../ledger/recording/recording.ts";
import type { Difference } from "../records/diff.ts";
import { text, validate } from "../records/fields.ts";
import { canonicalJson, type Json } from "../records/json.ts";
import { type SearchInput, searchInput, searchResult, type VectorSearchResult } from "../records/vectors.ts";
import type { Collections } from "./collections.ts";
import type { CollectionName } from "./history.ts";
import { bestOf } from "./scan.ts";
import { matchOf, searchSnapshot, searchVectors } from "./search.ts";
import { select } from "./selection.ts";
import { invalid, readVector } from "./values.ts";

const PROVIDER = "threadseal-vectors";
const QUERY_SCHEMA = "threadseal.vectors.query.v1";
export const MATCHES_SCHEMA = "threadseal.vectors.matches.v1";

export async function recordSearch(
  collections: Collections,
  caller: Caller,
  input: CollectionName & SearchInput,
  idempotencyKey: string | undefined,
): Promise<VectorSearchResult> {
  const [{ store }, { packageId, collection, k, filter, partition }] = [collections, input];
  const query = { vector: Array.from(readVector(input.vector)) };
  const parameters = { collection, k, filter, partition, exact: input.exact } as Json;
  const promptHash = sha256Hex(canonicalJson({ query, parameters }));

  /** A repeat gets what the first got, however the collection has changed since. */
  async function earlier(): Promise<VectorSearchResult | undefined> {
    if (idempotencyKey === undefined) return undefined;
    const id = newExecutionId(store, packageId, idempotencyKey);
    if (!(await findRecords(store, packageId, [{ kind: "execution", id }], { bodies: false }))[0]) return undefined;
    if ((await getLoggedRecord(store, caller, "execution", id)).value.promptHash === promptHash)
      return (await readSearch(collections, caller, id)).result;
    throw new ThreadsealError("ERR_EXECUTION_CONFLICT", "This Idempotency-Key was used for another execution");
  }
  const repeated = await earlier();
  if (repeated) return repeated;

  const startedAt = store.now();
  const result = await searchVectors(collections, caller, input);
  const { createdAs, settings } = await collections.get(input);
  const { matches, exact, revisionHash } = result;
  const batch = {
    packageId,
    artifacts: [
      { schema: QUERY_SCHEMA, payload: query },
      { schema: MATCHES_SCHEMA, payload: { collection: createdAs, revisionHash, exact, matches } as Json },
    ],
    execution: {
      revisionHash,
      provider: PROVIDER,
      model: settings.model ?? "unnamed",
      promptHash,
      parameters,
      inputArtifacts: [{ artifact: 0, role: "query" }],
      outputArtifacts: [{ artifact: 1, role: "matches" }],
      status: "success" as const,
      startedAt,
      finishedAt: store.now(),
    },
  };
  try {
    return { ...result, executionId: (await commitBatch(store, caller, batch, idempotencyKey)).execution?.executionId };
  } catch (error) {
    return (hasCode(error, "ERR_EXECUTION_CONFLICT") && (await earlier())) || Promise.reject(error);
  }
}

async function readSearch({ store }: Collections, caller: Caller, executionId: string) {
  const { value: execution } = await getLoggedRecord(store, caller, "execution", executionId);
  const { packageId, provider, parameters, revisionHash } = execution;
  const [[query], [matches]] = [execution.inputArtifacts, execution.outputArtifacts];
  if (provider !== PROVIDER || !query || !matches) throw invalid(`The execution ${executionId} is not a search`);
  const payloadOf = async ({ bundleHash }: { bundleHash: string }): Promise<object> =>
    (await getRecord(store, caller, "artifact", bundleHash, packageId)).value.payload as object;
  const asked = { ...(parameters as object), ...(await payloadOf(query)) };
  return {
    input: { ...validate(searchInput().extend({ collection: text }), asked, "The recorded query"), packageId },
    result: {
      ...validate(searchResult(), { ...(await payloadOf(matches)), revisionHash }, "The matches"),
      executionId,
    },
  };
}

/**
 * Scores the recorded matches again from the sealed vectors of their revision, under the same filter. An exact search
 * is also run again, to show that it missed nothing; an index makes no such claim, and need not answer alike twice.
 */
export async function replaySearch(
  collections: Collections,
  caller: Caller,
  executionId: string,
): Promise<VectorSearchResult> {
  const { input, result } = await readSearch(collections, caller, executionId);
  const snapshot = await collections.at(input, result.revisionHash);
  if (snapshot.erasedSegment) throw erasedError(snapshot.erasedSegment);
  const selection = select(snapshot, input);
  const rows = new Set(result.matches.flatMap(({ id }) => snapshot.find(id) ?? []).filter(selection.has));
  const again = (await bestOf(snapshot, rows, readVector(input.vector), input.k)).map((each) =>
    matchOf(snapshot, each),
  );
  const best = result.exact
    ? (await searchSnapshot(collections, caller, snapshot, { ...input, exact: true })).matches
    : again;

  const differences: Difference[] = [];
  for (let i = 0; i < Math.max(result.matches.length, Math.min(input.k, selection.count)); i++) {
    const before = result.matches[i];
    // Scores alone are compared with the new search, since it may choose otherwise among equals.
    const after = best[i]?.score === before?.score ? again[i] : best[i];
    if (!before || canonicalJson(before) !== canonicalJson(after ?? null))
      differences.push({ path: `matches[${i}]`, change: "changed", before: before as Json, after: after as Json });
  }
  if (differences.length === 0) return result;
  throw new ThreadsealError("ERR_EXECUTION_REPLAY_MISMATCH", "The search does not give the recorded matches", {
    details: { differences },
  });
}
