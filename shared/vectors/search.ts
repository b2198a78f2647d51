import { hasCode, ThreadsealError } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { erasedError } from "../ledger/core/stored-records.ts";
import { startJob } from "../ledger/jobs/jobs.ts";
import type { SearchInput, VectorMatch, VectorSearchResult } from "../records/vectors.ts";
import { MOST_CANDIDATES, type OpenIndex } from "../storage/vector-index.ts";
import type { Collections } from "./collections.ts";
import type { CollectionName } from "./history.ts";
import { bestOf, FAST_SCAN_ROWS, type Scored } from "./scan.ts";
import { rowsIn, type Selection, select } from "./selection.ts";
import { wantsIndex } from "./settings.ts";
import type { Snapshot } from "./snapshot.ts";
import { checkVector, readVector } from "./values.ts";

/** An index that is updated by a job may fall this many rows behind before one is started. */
const BACKLOG_ROWS = 1000;
const JOB_EVERY_MS = 300_000;

export async function searchVectors(
  collections: Collections,
  caller: Caller,
  input: CollectionName & SearchInput,
): Promise<VectorSearchResult> {
  const { revisionHash } = input;
  async function attempt(): Promise<VectorSearchResult> {
    const snapshot = await (revisionHash ? collections.at(input, revisionHash) : collections.get(input));
    if (revisionHash && snapshot.erasedSegment) throw erasedError(snapshot.erasedSegment);
    return searchSnapshot(collections, caller, snapshot, revisionHash ? { ...input, exact: true } : input);
  }
  // An erasure may take a segment away in the middle of a search.
  return attempt().catch((error: unknown) =>
    hasCode(error, "ERR_ARTIFACT_ERASED") ? attempt() : Promise.reject(error),
  );
}

export async function searchSnapshot(
  collections: Collections,
  caller: Caller,
  snapshot: Snapshot,
  input: SearchInput,
): Promise<VectorSearchResult> {
  const [query, { settings }, { storage }] = [readVector(input.vector), snapshot, collections];
  // A collection that names no model cannot contradict the query's.
  checkVector(query, settings.model === null ? undefined : input.model, settings);
  const selection = select(snapshot, input);
  const usesIndex = !input.exact && selection.count > 0 && wantsIndex(settings, snapshot.size);
  const index = usesIndex ? await storage.index?.open(snapshot) : undefined;
  const isBehind =
    usesIndex && storage.index?.updatesInBackground && (await catchUp(collections, caller, snapshot, index));

  const candidates = index && (await candidatesIn(index, snapshot, selection, query, input));
  const scanned = rowsIn(selection, index && candidates ? index.missing : snapshot.segments);
  if (scanned.length * query.byteLength > storage.scanBytes) throw tooMuchToScan(collections, isBehind === true);
  const fastScan = scanned.length >= FAST_SCAN_ROWS ? await storage.index?.fastScan?.() : undefined;
  const best = await bestOf(snapshot, candidates ? candidates.concat(scanned) : scanned, query, input.k, fastScan);
  return {
    matches: best.map((scored) => matchOf(snapshot, scored)),
    exact: !candidates,
    revisionHash: snapshot.source.revisionHash,
  };
}

export function matchOf(snapshot: Snapshot, { row, score }: Scored): VectorMatch {
  const { id, metadata = {}, source } = snapshot.row(row);
  return { id, score, metadata, source };
}

/** Asks the index for more and more, until enough pass the filter. Undefined where scanning is cheaper, or the only way. */
async function candidatesIn(
  index: OpenIndex,
  snapshot: Snapshot,
  selection: Selection,
  query: Float32Array,
  { k, partition }: SearchInput,
): Promise<number[] | undefined> {
  const needed = Math.min(MOST_CANDIDATES, Math.ceil(k * index.oversampling));
  const pool = index.knowsPartitions && partition !== undefined ? selection.partitionCount : snapshot.size;
  const first = pool === selection.count ? needed : Math.ceil((1.5 * needed * pool) / selection.count);
  for (let count = first; count <= MOST_CANDIDATES && count * 2 <= selection.count; count *= 4) {
    const rows = (await index.nearest(query, count, partition)).filter(selection.has);
    if (rows.length >= needed) return rows.slice(0, needed);
  }
  return undefined;
}

/** Starts a job if the index is far behind, and says whether it is. Requests that come close together share one job. */
export async function catchUp(
  { store }: Collections,
  caller: Caller,
  snapshot: Snapshot,
  index: OpenIndex | undefined,
): Promise<boolean> {
  if (index && index.missing.reduce((sum, { count }) => sum + count, 0) < BACKLOG_ROWS) return false;
  const { packageId, collection, erasures } = snapshot.source;
  const gap = [
    index?.missing[0]?.start ?? snapshot.segments[0]?.id,
    Math.floor(snapshot.size / BACKLOG_ROWS),
    erasures,
  ];
  const occasion = [packageId, collection, JSON.stringify(gap), Math.floor(Date.now() / JOB_EVERY_MS)];
  await startJob(store, caller, { kind: "vectors", step: "catch-up", packageId, collection }, occasion);
  return true;
}

function tooMuchToScan({ storage }: Collections, isBehind: boolean): ThreadsealError {
  if (isBehind) return new ThreadsealError("ERR_UNAVAILABLE", "The collection is being indexed; try again shortly");
  const remedy = storage.index ? "let it use the index" : "deploy with the s3Vectors option";
  return new ThreadsealError(
    "ERR_TOO_LARGE",
    `One search scans at most ${storage.scanBytes / MiB} MiB of vectors; narrow it by a partition or a filter, or ${remedy}`,
  );
}
