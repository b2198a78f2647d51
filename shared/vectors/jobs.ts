// The work on vectors that may outlast one request. The ledger's job runner reaches it through the store.
import { counted } from "../base/bytes.ts";
import type { Caller } from "../ledger/core/caller.ts";
import type { ReportProgress } from "../ledger/core/progress.ts";
import type { Store } from "../ledger/core/store.ts";
import type { VectorOutcome, VectorRequest } from "../ledger/core/vector-requests.ts";
import { pinUpload } from "../ledger/recording/uploads.ts";
import type { IndexSettings } from "../records/vectors.ts";
import { addVectors } from "./add.ts";
import { Collections } from "./collections.ts";
import { eraseVectors, pruneIndexes } from "./erase.ts";
import type { CollectionName } from "./history.ts";
import { readJsonLines } from "./input.ts";
import { measureRecall, statsOf } from "./inspect.ts";
import { wantsIndex } from "./settings.ts";
import type { Snapshot } from "./snapshot.ts";

export { dropErasedCopies, eraseDerived } from "./erase.ts";

export async function perform(
  store: Store,
  caller: Caller,
  request: VectorRequest,
  report: ReportProgress,
): Promise<VectorOutcome> {
  const collections = await Collections.of(store);
  switch (request.step) {
    case "add": {
      const upload = await pinUpload(store, request.uploadId);
      const reading = (done: number): void => report({ phase: "Adding", done, total: upload.size, unit: "bytes" });
      const added = await addVectors(collections, caller, request, async function* () {
        yield* readJsonLines(counted(await upload.read(), reading));
      });
      // The vectors are safe by now. If indexing fails, the next search or `index` takes it up, and says why.
      await updateIndex(collections, request, report).catch(() => {});
      return added;
    }
    case "catch-up":
      return statsOf(collections, await updateIndex(collections, request, report));
    case "index":
      return reindex(collections, caller, request, report);
    case "erase": {
      const erased = await eraseVectors(collections, caller, request, report);
      // The function that erases may not write to a remote index. The next search has a job copy the survivors there.
      if (!collections.storage.index?.updatesInBackground) await updateIndex(collections, request, report);
      return erased;
    }
  }
}

async function updateIndex(collections: Collections, name: CollectionName, report: ReportProgress): Promise<Snapshot> {
  const snapshot = await collections.get(name);
  if (!wantsIndex(snapshot.settings, snapshot.size)) return snapshot;
  const { index } = collections.storage;
  const indexing = (done: number): void => report({ phase: "Indexing", done, total: snapshot.size, unit: "entries" });
  try {
    await index?.update(snapshot, indexing);
  } finally {
    // A merge leaves copies behind, and so does an erasure that ran meanwhile.
    if (index?.updatesInBackground) await pruneIndexes(collections, name.packageId);
  }
  return snapshot;
}

async function reindex(
  collections: Collections,
  caller: Caller,
  request: CollectionName & Partial<IndexSettings>,
  report: ReportProgress,
): Promise<VectorOutcome> {
  await collections.get(request);
  await addVectors(collections, caller, request, () => []);
  const snapshot = await updateIndex(collections, request, report);
  const stats = await statsOf(collections, snapshot);
  return { ...stats, recall: await measureRecall(collections, caller, snapshot) };
}
