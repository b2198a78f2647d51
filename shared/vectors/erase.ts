// Erasing vectors: the collection moves on to segments of the survivors, and then every artifact that held them is erased.
import { randomUUID } from "node:crypto";
import { slices } from "../base/async.ts";
import { sha256Hex } from "../base/platform.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { checkLogged, loggedRecords } from "../ledger/core/check-against-log.ts";
import { itemKey, jsonItem } from "../ledger/core/layout.ts";
import { logSize, readLog } from "../ledger/core/log-reader.ts";
import type { ReportProgress } from "../ledger/core/progress.ts";
import type { Store } from "../ledger/core/store.ts";
import { findRecords } from "../ledger/core/stored-records.ts";
import { unbroken } from "../ledger/core/turn.ts";
import type { DerivedErasure, VectorErasure } from "../ledger/core/vector-requests.ts";
import { erase } from "../ledger/erasure/erasure.ts";
import { requireNoHold } from "../ledger/erasure/holds.ts";
import type { EraseResult } from "../ledger/erasure/results.ts";
import { getRetention, keptUntil, tooYoung } from "../ledger/erasure/retention.ts";
import { contentValue } from "../records/content.ts";
import { isJsonObject } from "../records/json.ts";
import { SEGMENT_SCHEMA } from "../records/vectors.ts";
import type { Key } from "../storage/table.ts";
import { Collections } from "./collections.ts";
import { branchesOf, type CollectionName, commitOutline, readOutline, unlessUnreadable } from "./history.ts";
import { MATCHES_SCHEMA } from "./recorded-search.ts";
import { readNewVectors, writeSegment } from "./segments.ts";

type IsDoomed = (row: { id?: unknown; source?: unknown }) => boolean;

/** Each step can be done again, so running it again finishes the work. */
export async function eraseVectors(
  collections: Collections,
  caller: Caller,
  request: VectorErasure,
  report: ReportProgress,
): Promise<EraseResult> {
  const [{ store }, { packageId, reason }] = [collections, request];
  await requireNoHold(store, packageId);
  const { createdAs } = await collections.get(request);
  const [isDoomed, rule] = [dooming(new Set(request.sources), request.idHashes), await getRetention(store, packageId)];
  if (rule.keepAtLeast || rule.earlier.length > 0) {
    const holders = await findHolders(
      store,
      { packageId, collection: createdAs },
      [0, await logSize(store.table, packageId)],
      isDoomed,
      report,
    );
    const records = await findRecords(
      store,
      packageId,
      holders.map((id) => ({ kind: "artifact", id })),
      { bodies: false },
    );
    const until = records
      .flatMap((record) => (record && keptUntil(store, rule, record)) ?? [])
      .sort()
      .at(-1);
    if (until) throw tooYoung(packageId, until);
  }
  return eraseRows(collections, caller, { packageId, createdAs, reason }, isDoomed, report);
}

function dooming(sources: ReadonlySet<unknown> | undefined, idHashes: readonly string[] = []): IsDoomed {
  const ids = new Set(idHashes);
  return ({ id, source }) => !sources || sources.has(source) || (ids.size > 0 && ids.has(sha256Hex(String(id))));
}

/** A vector is as old as what it was made from, so no rule keeps it once that goes. */
export async function eraseDerived(
  store: Store,
  caller: Caller,
  { packageId, reason, sources, idHashes, dryRun }: DerivedErasure,
): Promise<number> {
  const doomed = new Map<string, IsDoomed>();
  let count = 0;
  for await (const { collection } of branchesOf(store, packageId)) {
    const snapshot = await unlessUnreadable((await Collections.of(store)).find({ packageId, collection }));
    if (!snapshot) continue;
    const isDoomed = dooming(sources, idHashes?.[snapshot.createdAs]);
    const found = snapshot.segments.flatMap(({ rows }) => rows.filter(isDoomed)).length;
    // Without a note of it, an erasure that broke off after the collection had moved on would find nothing here.
    if (
      found > 0 ||
      idHashes?.[snapshot.createdAs] ||
      (await store.table.get(underWay(packageId, snapshot.createdAs)))?.value === "true"
    )
      doomed.set(snapshot.createdAs, isDoomed);
    count += found;
  }
  for (const [createdAs, isDoomed] of dryRun ? [] : doomed) {
    const note = (value: boolean) =>
      store.table.commit([{ put: { ...underWay(packageId, createdAs), value: String(value) } }]);
    await note(true);
    await eraseRows(await Collections.of(store), caller, { packageId, createdAs, reason }, isDoomed, () => {});
    await note(false);
  }
  return count;
}

function underWay(packageId: string, createdAs: string): Key {
  return { ...itemKey.vectorErasures(packageId), sk: `erasing#${createdAs}` };
}

async function eraseRows(
  collections: Collections,
  caller: Caller,
  { packageId, createdAs, reason }: { packageId: string; createdAs: string; reason: string },
  isDoomed: IsDoomed,
  report: ReportProgress,
): Promise<EraseResult> {
  const { store } = collections;

  const erased: string[] = [];
  // Another writer may copy a vector, in a merge or a recorded search, while a round is under way.
  for (let from = 0, round = 0; ; round++) {
    const end = await logSize(store.table, packageId);
    const holders = await findHolders(store, { packageId, collection: createdAs }, [from, end], isDoomed, report);
    // A holder may belong to an addition that is under way. The mark and the move make that start afresh.
    const mustMove = holders.length > 0;
    if (mustMove) await markErasure(store, packageId);
    for await (const { collection, revisionHash } of branchesOf(store, packageId)) {
      // A branch that diverged on import shares its earlier segments with this one.
      if ((await unlessUnreadable(readOutline(store, packageId, revisionHash)))?.createdAs === createdAs)
        await keepSurvivors(collections, caller, { packageId, collection }, isDoomed, mustMove);
    }
    if (!mustMove && round > 0) return { packageId, erased: [...new Set(erased)].slice(0, 1000) };
    // An erased segment can no longer be found by its ids, so a note must last until its bytes are gone too.
    for (const slice of slices(holders, 100)) {
      await store.table.commit(
        slice.map((bundleHash) => ({
          put: jsonItem(itemKey.owedErasure(packageId, bundleHash), { bundleHash, reason }),
        })),
      );
    }
    for (const id of await erase(store, caller, packageId, [], unbroken(report))) erased.push(id);
    from = end;
  }
}

function keepSurvivors(
  collections: Collections,
  caller: Caller,
  name: CollectionName,
  isDoomed: IsDoomed,
  mustMove: boolean,
) {
  const [{ store }, { packageId }] = [collections, name];
  return collections.change(name, async (snapshot) => {
    if (!snapshot || !(mustMove || snapshot.segments.some(({ rows }) => rows.some(isDoomed)))) return "unchanged";
    const [{ createdAs, settings }, parent] = [snapshot, snapshot.source.revisionHash];
    // An earlier value of an id must not come back into searches when its latest goes.
    const gone = new Set(
      snapshot.segments.flatMap(({ rows, start }) =>
        rows.filter((row, i) => snapshot.isLive(start + i) && isDoomed(row)).map(({ id }) => id),
      ),
    );
    const goes: IsDoomed = (row) => isDoomed(row) || gone.has(String(row.id));
    const segmentIds: string[] = [];
    for (const segment of snapshot.segments) {
      if (!segment.rows.some(goes)) segmentIds.push(segment.id);
      else if (!segment.rows.every(goes)) {
        const survivors = (await readNewVectors(store, packageId, segment)).filter(({ row }) => !goes(row));
        const origin = { packageId, collection: createdAs, salt: segment.id };
        segmentIds.push((await writeSegment(store, caller, origin, survivors)).id);
      }
    }
    return commitOutline(store, caller, name, { createdAs, settings, segmentIds, parent, message: "Vectors erased" });
  });
}

/** Goes by the log, which also has the segments that were merged away, and those of an addition that never finished. */
async function findHolders(
  store: Store,
  { packageId, collection }: CollectionName,
  [from, total]: [number, number],
  isDoomed: IsDoomed,
  report: ReportProgress,
): Promise<string[]> {
  const holders: string[] = [];
  for await (const lines of readLog(store.table, packageId, from, total)) {
    const artifacts = loggedRecords(packageId, lines).filter(({ entry }) => entry.kind === "artifact");
    for (const slice of slices(artifacts, 500)) {
      for await (const checked of checkLogged(store, packageId, slice)) {
        report({ phase: "Looking for vectors", done: checked.index + 1, total, unit: "entries" });
        const { content } = checked.fault === undefined ? checked : { content: undefined };
        if (![SEGMENT_SCHEMA, MATCHES_SCHEMA].some((schema) => content?.endsWith(`"schema":"${schema}"}`))) continue;
        const { payload, references } = contentValue("artifact", String(content));
        const rows = isJsonObject(payload) && payload.collection === collection && (payload.rows ?? payload.matches);
        if (!Array.isArray(rows) || !rows.some((row) => isJsonObject(row) && isDoomed(row))) continue;
        const named = references.slice(0, 1).map(({ bundleHash }) => ({ kind: "artifact" as const, id: bundleHash }));
        const [blob] = await findRecords(store, packageId, named, { bodies: false });
        holders.push(...(blob ? [blob.id] : []), checked.entry.id);
      }
    }
  }
  return [...new Set(holders)];
}

/** Tells every process to let go of what it remembers of the package's vectors. */
async function markErasure(store: Store, packageId: string): Promise<void> {
  await store.table.commit([{ put: jsonItem(itemKey.vectorErasures(packageId), { mark: randomUUID() }) }]);
}

/** Runs after every erasure in a package, a replica's too, so that no index or other process keeps what was erased. */
export async function dropErasedCopies(store: Store, packageId: string): Promise<void> {
  if ((await branchesOf(store, packageId).next()).done) return;
  await markErasure(store, packageId);
  const collections = await Collections.of(store);
  collections.forget(packageId);
  await pruneIndexes(collections, packageId);
}

export async function pruneIndexes(collections: Collections, packageId: string): Promise<void> {
  await collections.storage.index?.prune(packageId, (collection) =>
    unlessUnreadable(collections.find({ packageId, collection })),
  );
}
