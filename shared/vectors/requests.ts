// What the search function's routes do.
import { sha256Hex } from "../base/platform.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { requireNoHold } from "../ledger/erasure/holds.ts";
import { startJob } from "../ledger/jobs/jobs.ts";
import type { Job } from "../ledger/jobs/results.ts";
import type { AddVectorsResult, IndexSettings } from "../records/vectors.ts";
import { addVectors } from "./add.ts";
import type { Collections } from "./collections.ts";
import type { CollectionName } from "./history.ts";
import { catchUp } from "./search.ts";
import { changedSettings, type GivenSettings, wantsIndex } from "./settings.ts";

export { Collections } from "./collections.ts";
export { getVector, listCollections, statsOf } from "./inspect.ts";
export { recordSearch, replaySearch } from "./recorded-search.ts";
export { searchVectors } from "./search.ts";

export async function addInline(
  collections: Collections,
  caller: Caller,
  { vectors, ...addition }: CollectionName & GivenSettings & { vectors: unknown[] },
): Promise<AddVectorsResult> {
  const result = await addVectors(collections, caller, addition, () => vectors);
  const { index } = collections.storage;
  if (!index?.updatesInBackground) return result;
  const snapshot = await collections.get(addition);
  if (wantsIndex(snapshot.settings, snapshot.size))
    await catchUp(collections, caller, snapshot, await index.open(snapshot));
  return result;
}

export async function startIndexing(
  collections: Collections,
  caller: Caller,
  request: CollectionName & Partial<IndexSettings>,
): Promise<Job> {
  changedSettings((await collections.get(request)).settings, request);
  return startJob(collections.store, caller, { kind: "vectors", step: "index", ...request });
}

export async function startErasure(
  collections: Collections,
  caller: Caller,
  { ids, ...request }: CollectionName & { ids: string[]; sources: string[]; reason: string },
): Promise<Job> {
  await collections.get(request);
  await requireNoHold(collections.store, request.packageId);
  const idHashes = ids.map((id) => sha256Hex(id));
  return startJob(collections.store, caller, { kind: "vectors", step: "erase", ...request, idHashes });
}
