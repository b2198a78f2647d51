// Adding vectors. All are checked before any is written, and they join the collection in one commit.
import { slices } from "../base/async.ts";
import { ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { findRecords, notFound } from "../ledger/core/stored-records.ts";
import type { AddVectorsResult, CollectionSettings } from "../records/vectors.ts";
import type { Collections } from "./collections.ts";
import { type CollectionName, commitOutline } from "./history.ts";
import { checkVectors, type VectorSource } from "./input.ts";
import {
  type NewVector,
  type Row,
  readNewVectors,
  SEGMENT_BYTES,
  type Segment,
  sameRow,
  writeSegment,
} from "./segments.ts";
import { changedSettings, type GivenSettings, newSettings, sameSettings } from "./settings.ts";
import type { Snapshot } from "./snapshot.ts";

/** Small additions are merged once this many trail the collection, so that it opens in few reads. */
const MERGE_SEGMENTS = 16;

type Addition = CollectionName & GivenSettings;

export function addVectors(
  collections: Collections,
  caller: Caller,
  addition: Addition,
  source: VectorSource,
): Promise<AddVectorsResult> {
  const { store } = collections;
  // What has been written stays good when another writer comes first.
  let written: Awaited<ReturnType<typeof writeChanged>> | undefined;
  return collections.change(addition, async (snapshot) => {
    const { settings, wanted, counts } = await survey(collections, addition, source, snapshot);
    const parent = snapshot?.source.revisionHash;
    if (parent && wanted.size === 0 && sameSettings(settings, snapshot.settings))
      return { ...counts, revisionHash: parent };

    const createdAs = snapshot?.createdAs ?? addition.collection;
    const erasures = snapshot?.source.erasures;
    const write = (vectors: NewVector[], salt: unknown): Promise<Segment> =>
      writeSegment(
        store,
        caller,
        { packageId: addition.packageId, collection: createdAs, salt: [parent ?? null, erasures ?? null, salt] },
        vectors,
      );
    const isReusable = written?.erasures === erasures && [...(written?.wanted ?? [])].join() === [...wanted].join();
    if (!written || !isReusable) written = await writeChanged(source, settings, wanted, erasures, write);

    const segments: Segment[] = [...(snapshot?.segments ?? []), ...written.segments];
    const small = segments.splice(mergeFrom(segments));
    if (small.length > 0) {
      const parts = await Promise.all(small.map((segment) => readNewVectors(store, addition.packageId, segment)));
      segments.push(await write(parts.flat(), "merged"));
    }
    const revisionHash = await commitOutline(store, caller, addition, {
      createdAs,
      settings,
      segmentIds: segments.map(({ id }) => id),
      parent,
      message: `Vectors: ${counts.added} added, ${counts.replaced} replaced`,
    });
    return revisionHash === undefined ? undefined : { ...counts, revisionHash };
  });
}

/** Checks the whole input, and finds the positions in it that change something: the last of each id, unless it is held. */
async function survey({ store }: Collections, addition: Addition, source: VectorSource, snapshot?: Snapshot) {
  let settings = snapshot?.settings;
  const latest = new Map<string, { position: number; change: "added" | "replaced" | "unchanged"; rowBytes: number }>();
  const sources = new Map<string, string>();
  let position = 0;
  for await (const { row, place, rowBytes, settings: own } of checkVectors(source, addition, settings)) {
    settings = own;
    latest.set(row.id, { position: position++, change: changeBy(row, snapshot), rowBytes });
    if (row.source && !sources.has(row.source)) sources.set(row.source, place);
    if (latest.size > LIMITS.collectionVectors) throw tooMany();
  }
  for (const slice of slices([...sources], 500)) {
    const wanted = slice.map(([id]) => ({ kind: "artifact" as const, id }));
    const found = await findRecords(store, addition.packageId, wanted, { bodies: false });
    const [id, place] = slice.find((_, i) => !found[i]) ?? [];
    if (id === undefined) continue;
    const { code, message } = notFound("artifact", id, addition.packageId);
    throw new ThreadsealError(code, `${place}: source: ${message}`);
  }

  const [counts, wanted] = [{ added: 0, replaced: 0, unchanged: 0 }, new Set<number>()];
  let rowBytes = snapshot?.rowBytes ?? 0;
  for (const each of latest.values()) {
    counts[each.change] += 1;
    if (each.change === "unchanged") continue;
    wanted.add(each.position);
    rowBytes += each.rowBytes;
  }
  const isOver = (snapshot?.size ?? 0) + wanted.size > LIMITS.collectionVectors || rowBytes > LIMITS.collectionRowBytes;
  if (isOver && wanted.size > 0) throw tooMany();
  return { settings: settings ? changedSettings(settings, addition) : newSettings(addition), wanted, counts };
}

function changeBy(row: Row, snapshot: Snapshot | undefined) {
  const held = snapshot?.find(row.id);
  return held === undefined ? "added" : sameRow(snapshot?.row(held), row) ? "unchanged" : "replaced";
}

function tooMany(): ThreadsealError {
  const [vectors, mebibytes] = [LIMITS.collectionVectors.toLocaleString("en-US"), LIMITS.collectionRowBytes / MiB];
  return new ThreadsealError(
    "ERR_TOO_LARGE",
    `A collection holds at most ${vectors} vectors, replaced ones included, and ${mebibytes} MiB of ids and metadata`,
  );
}

async function writeChanged(
  source: VectorSource,
  settings: CollectionSettings,
  wanted: ReadonlySet<number>,
  erasures: string | undefined,
  write: (vectors: NewVector[], salt: unknown) => Promise<Segment>,
) {
  const segments: Segment[] = [];
  let [batch, bytes, position] = [[] as NewVector[], 0, 0];
  for await (const checked of checkVectors(source, {}, settings)) {
    if (!wanted.has(position++)) continue;
    batch.push(checked);
    bytes += checked.rowBytes + checked.vector.byteLength;
    if (bytes < SEGMENT_BYTES) continue;
    segments.push(await write(batch, segments.length));
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) segments.push(await write(batch, segments.length));
  return { segments, wanted, erasures };
}

/** Where the run of segments to merge starts. Each must grow eightfold by it, so a vector is rewritten only a few times. */
function mergeFrom(segments: readonly Segment[]): number {
  let [from, rows, bytes, largest] = [segments.length, 0, 0, 0];
  for (const [back, segment] of segments.toReversed().entries()) {
    rows += segment.rows.length;
    bytes += segment.rowBytes + segment.rows.length * segment.dimensions * 4;
    largest = Math.max(largest, segment.rows.length);
    if (bytes > SEGMENT_BYTES) break;
    if (back + 1 >= MERGE_SEGMENTS && largest * 8 <= rows) from = segments.length - 1 - back;
  }
  return from;
}
