// Looking at collections, and at how well their indexes do.
import { quote, ThreadsealError } from "../base/errors.ts";
import { toBase64 } from "../base/platform.ts";
import type { Caller } from "../ledger/core/caller.ts";
import type { Page } from "../ledger/core/paging.ts";
import { decodeCursor, encodeCursor, type PageRequest } from "../ledger/core/paging.ts";
import type { Store } from "../ledger/core/store.ts";
import type { CollectionInfo, CollectionStats, StoredVector } from "../records/vectors.ts";
import type { Collections } from "./collections.ts";
import { branchesOf, type CollectionName, readOutline, unlessUnreadable } from "./history.ts";
import { bestOf, type Scored } from "./scan.ts";
import { searchSnapshot } from "./search.ts";
import { rowsIn, select } from "./selection.ts";
import { wantsIndex } from "./settings.ts";
import type { Snapshot } from "./snapshot.ts";
import { bytesOf } from "./values.ts";

const RECALL_QUERIES = 50;
const RECALL_AT = 10;

function vectorAt(snapshot: Snapshot, row: number): Promise<Float32Array> {
  const segment = snapshot.segmentOf(row);
  return snapshot.source.originals.one(snapshot.packageId, segment, row - segment.start);
}

export async function getVector(
  collections: Collections,
  name: CollectionName & { id: string },
): Promise<StoredVector> {
  const snapshot = await collections.get(name);
  const row = snapshot.find(name.id);
  if (row === undefined)
    throw new ThreadsealError("ERR_NOT_FOUND", `There is no vector ${quote(name.id)} in ${quote(name.collection)}`);
  const { id, metadata = {}, source } = snapshot.row(row);
  return { id, vector: Array.from(await vectorAt(snapshot, row)), metadata, source };
}

export async function listCollections(
  store: Store,
  { packageId, limit, cursor }: PageRequest & { packageId: string },
): Promise<Page<CollectionInfo>> {
  const items: CollectionInfo[] = [];
  let [seen, last] = [0, ""];
  for await (const branch of branchesOf(store, packageId, decodeCursor(cursor))) {
    if (seen++ === limit) return { items, nextCursor: encodeCursor(last) };
    const outline = await unlessUnreadable(readOutline(store, packageId, branch.revisionHash));
    if (outline) items.push({ ...branch, ...outline.settings });
    last = branch.collection;
  }
  return { items, nextCursor: null };
}

export async function statsOf({ storage }: Collections, snapshot: Snapshot): Promise<CollectionStats> {
  const { name, settings, size, liveCount, segments } = snapshot;
  const state = wantsIndex(settings, size) ? await storage.index?.describe(snapshot) : undefined;
  return {
    collection: name,
    revisionHash: snapshot.source.revisionHash,
    ...settings,
    count: liveCount,
    replaced: size - liveCount,
    segments: segments.length,
    vectorBytes: size * settings.dimensions * 4,
    ...(state ?? { tier: "flat", indexed: 0 }),
  };
}

/** The share of their true ten neighbours that a search finds for stored vectors, spread evenly. None counts as its own. */
export async function measureRecall(collections: Collections, caller: Caller, snapshot: Snapshot): Promise<number> {
  const { index } = collections.storage;
  if (!index || !wantsIndex(snapshot.settings, snapshot.size)) return 1;
  const live = rowsIn(select(snapshot, {}), snapshot.segments);
  const step = Math.ceil(live.length / RECALL_QUERIES);
  const probes: { query: Float32Array; truth: Scored[] }[] = [];
  for (let i = 0; i < live.length; i += step)
    probes.push({ query: await vectorAt(snapshot, live[i] as number), truth: [] });

  const [k, sign, fastScan] = [RECALL_AT + 1, snapshot.settings.metric === "cosine" ? -1 : 1, await index.fastScan?.()];
  // Segment by segment, so that each is read once however little memory there is.
  for (const segment of snapshot.segments) {
    const rows = rowsIn(select(snapshot, {}), [segment]);
    for (const probe of probes) {
      const found = probe.truth.concat(await bestOf(snapshot, rows, probe.query, k, fastScan));
      probe.truth = found.sort((a, b) => sign * (a.score - b.score)).slice(0, k);
    }
  }
  let [hits, wanted] = [0, 0];
  for (const { query, truth } of probes) {
    const { matches } = await searchSnapshot(collections, caller, snapshot, { vector: toBase64(bytesOf(query)), k });
    const worst = truth.at(-1)?.score ?? 0;
    hits += Math.max(0, matches.filter(({ score }) => sign * (score - worst) <= 0).length - 1);
    wanted += truth.length - 1;
  }
  return wanted === 0 ? 1 : hits / wanted;
}
