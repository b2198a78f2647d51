import { mapBounded } from "../base/async.ts";
import { defined } from "../base/errors.ts";
import type { Store } from "../ledger/core/store.ts";
import type { CollectionSettings } from "../records/vectors.ts";
import type { IndexedCollection, IndexedSegment } from "../storage/vector-index.ts";
import { type CollectionName, type Outline, readOutline, readPosition } from "./history.ts";
import type { Originals } from "./originals.ts";
import { RowTable } from "./row-table.ts";
import { loadSegment, type Row, type Segment, sameRow } from "./segments.ts";
import { invalid } from "./values.ts";

export type PlacedSegment = Segment & IndexedSegment;

export interface SnapshotSource extends CollectionName {
  store: Store;
  originals: Originals;
  revisionHash: string;
  /** The package's mark of erasures, read before anything else was. */
  erasures: string | undefined;
}

/** A row's partition: the text or number under the collection's partition key. */
export function partitionIn({ metadata }: Row, key: string | null): string | undefined {
  const value = key === null ? undefined : metadata?.[key];
  return ["string", "number", "bigint"].includes(typeof value) ? String(value) : undefined;
}

/** A collection at one revision, with its ids and metadata in memory. */
export class Snapshot implements IndexedCollection {
  readonly source: SnapshotSource;
  readonly packageId: string;
  readonly name: string;
  readonly createdAs: string;
  readonly settings: CollectionSettings;
  readonly segments: PlacedSegment[] = [];
  /** A segment that the revision names, and that has been erased. */
  readonly erasedSegment: string | undefined;
  readonly size: number;
  readonly liveCount: number;
  readonly rowBytes: number;
  readonly #table: RowTable;

  /** Reads only what `earlier`, from before which nothing has been erased, does not hold. */
  static async load(source: SnapshotSource, earlier?: Snapshot): Promise<Snapshot> {
    const { store, packageId, revisionHash } = source;
    const outline = await readOutline(store, packageId, revisionHash);
    const known = new Map(earlier?.segments.map((segment) => [segment.id, segment]));
    const segments = await mapBounded<string, Segment | undefined>(
      outline.segmentIds,
      32,
      async (id) => known.get(id) ?? loadSegment(store, packageId, id),
    );
    return new Snapshot(source, outline, segments, earlier);
  }

  private constructor(source: SnapshotSource, outline: Outline, loaded: (Segment | undefined)[], earlier?: Snapshot) {
    this.source = source;
    this.packageId = source.packageId;
    this.name = source.collection;
    this.createdAs = outline.createdAs;
    this.settings = outline.settings;
    this.erasedSegment = outline.segmentIds.find((_, i) => !loaded[i]);
    let [size, rowBytes] = [0, 0];
    for (const segment of loaded) {
      if (!segment) continue;
      if (segment.dimensions !== this.settings.dimensions)
        throw invalid(`The segment ${segment.id} has other dimensions than its collection`);
      this.segments.push({ ...segment, start: size, count: segment.rows.length });
      size += segment.rows.length;
      rowBytes += segment.rowBytes;
    }
    this.size = size;
    this.rowBytes = rowBytes;
    this.#table = earlier && this.#extends(earlier) ? earlier.#table : new RowTable();
    for (const { rows, start } of this.segments)
      for (const row of rows.slice(Math.max(0, this.#table.rows.length - start))) this.#table.append(row);
    this.liveCount = this.#table.ids;
  }

  #extends(earlier: Snapshot): boolean {
    const held = earlier.#table.rows;
    if (held.length > this.size) return false;
    return this.segments.every(
      ({ id, rows, start }, i) =>
        (id === earlier.segments[i]?.id && start === earlier.segments[i].start) ||
        rows.every((row, j) => start + j >= held.length || sameRow(held[start + j], row)),
    );
  }

  row(row: number): Row {
    return defined(this.#table.rows[row]);
  }

  /** The row that an id stands for now. */
  find(id: string): number | undefined {
    return this.#table.find(id, this.size);
  }

  isLive(row: number): boolean {
    return this.#table.isLive(row, this.size);
  }

  partitionOf(row: number): string | undefined {
    return partitionIn(this.row(row), this.settings.partitionKey);
  }

  segmentOf(row: number): PlacedSegment {
    let [low, high] = [0, this.segments.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (defined(this.segments[middle]).start <= row) low = middle;
      else high = middle - 1;
    }
    return defined(this.segments[low]);
  }

  vectorsOf({ start }: IndexedSegment): Promise<Float32Array> {
    return this.source.originals.whole(this.packageId, this.segmentOf(start));
  }

  fingerprint(rows: number): string | undefined {
    return this.#table.fingerprint(rows);
  }

  async changes(): Promise<{ moved: boolean; erased: boolean }> {
    const { head, erasures } = await readPosition(this.source.store, this.source);
    return { moved: head !== this.source.revisionHash, erased: erasures !== this.source.erasures };
  }
}
