// One collection's usearch graph, whose keys are row numbers.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Index, MetricKind, ScalarKind } from "usearch";
import type { CollectionSettings } from "../../../records/vectors.ts";
import type { IndexedCollection } from "../../vector-index.ts";
import { fitProjection, type Projection, type Projector, projector, SAMPLE_ROWS } from "./projection.ts";

export type Usearch = typeof import("usearch");

export const GRAPH_SHAPE = { connectivity: 16, expansion_add: 128, expansion_search: 96 };

/** Adding blocks the thread, so it goes in steps between which other requests are answered. */
const STEP_ROWS = 256;

/**
 * Threads that add at once can leave a row that no search reaches. In a large graph that is a small part of the recall
 * that is reported. These first rows take about a second on one thread, which loses none that way.
 */
const ONE_THREAD_ROWS = 4096;

const OVERSAMPLING = { none: 1, f16: 1.2, i8: 2, b1: 20 } as const;

/** All that is needed to use a saved graph, and to tell whether it still fits its collection. */
export interface GraphLabel {
  collection: string;
  recipe: string;
  rows: number;
  fingerprint: string | undefined;
  projection: Projection;
}

function recipeOf({ dimensions, metric, compression, pcaDimensions }: CollectionSettings): string {
  return JSON.stringify([1, dimensions, metric, compression, pcaDimensions]);
}

/** Whether the graph holds a start of the collection's rows, and nothing else. */
export function holdsOnly(label: GraphLabel, collection: IndexedCollection): boolean {
  return label.fingerprint !== undefined && collection.fingerprint(label.rows) === label.fingerprint;
}

export function fits(label: GraphLabel, collection: IndexedCollection): boolean {
  const { sampled } = label.projection;
  const isOutgrown = sampled < SAMPLE_ROWS / 2 && collection.size > sampled * 2;
  return !isOutgrown && label.recipe === recipeOf(collection.settings) && holdsOnly(label, collection);
}

export class Graph {
  readonly native: Index;
  readonly label: GraphLabel;
  readonly oversampling: number;
  readonly #project: Projector;
  readonly #width: number;
  readonly #isBytes: boolean;
  readonly #query: Float32Array | Int8Array;

  static async start(usearch: Usearch, collection: IndexedCollection): Promise<Graph> {
    const { settings, size, name } = collection;
    const [sample, step] = [[] as Float32Array[], Math.max(1, size / SAMPLE_ROWS)];
    for (const segment of collection.segments) {
      const vectors = await collection.vectorsOf(segment);
      for (let row = Math.floor(sample.length * step); row < segment.start + segment.count; ) {
        const offset = (row - segment.start) * settings.dimensions;
        row = Math.floor(sample.push(vectors.slice(offset, offset + settings.dimensions)) * step);
      }
    }
    const projection = await fitProjection(sample, settings);
    const label = { collection: name, recipe: recipeOf(settings), rows: 0, fingerprint: undefined, projection };
    return new Graph(usearch, settings, label);
  }

  constructor(usearch: Usearch, settings: CollectionSettings, label: GraphLabel) {
    const { compression, pcaDimensions, dimensions } = settings;
    this.label = label;
    this.oversampling = Math.max(OVERSAMPLING[compression], pcaDimensions === null ? 1 : 8);
    this.#project = projector(label.projection, settings);
    this.#width = pcaDimensions ?? dimensions;
    this.#isBytes = compression === "i8";
    this.#query = this.#allocate(1);
    this.native = new usearch.Index({
      ...GRAPH_SHAPE,
      dimensions: this.#width,
      metric: (compression === "b1" ? "hamming" : "l2sq") as MetricKind,
      quantization: (compression === "none" ? "f32" : compression) as ScalarKind,
      multi: false,
    });
  }

  /**
   * usearch turns floats into bytes by dividing each vector by its own length, which loses Euclidean distances and
   * most of the range. Its native code takes bytes as they are, but its wrapper passes on only what claims to be floats.
   */
  #allocate(rows: number): Float32Array | Int8Array {
    const length = rows * this.#width;
    return this.#isBytes
      ? Object.defineProperty(new Int8Array(length), "constructor", { value: Float32Array })
      : new Float32Array(length);
  }

  /** Adds the rows that it lacks. If this fails, the graph is of no more use. */
  async extend(collection: IndexedCollection, onProgress?: (rows: number) => void): Promise<void> {
    const [{ dimensions }, width] = [collection.settings, this.#width];
    const one = this.#isBytes ? new Int8Array(width) : new Float32Array(width);
    for (const segment of collection.segments) {
      const end = segment.start + segment.count;
      if (end <= this.label.rows) continue;
      const vectors = await collection.vectorsOf(segment);
      for (let first = Math.max(segment.start, this.label.rows); first < end; first += STEP_ROWS) {
        const keys = BigUint64Array.from({ length: Math.min(STEP_ROWS, end - first) }, (_, i) => BigInt(first + i));
        const projected = this.#allocate(keys.length);
        for (let i = 0; i < keys.length; i++) {
          const offset = (first - segment.start + i) * dimensions;
          projected.set(this.#project(vectors.subarray(offset, offset + dimensions), one), i * width);
        }
        this.native.add(keys, projected, first < ONE_THREAD_ROWS ? 1 : 0);
        onProgress?.(first + keys.length);
        await nextTurn();
      }
    }
    if (collection.size > this.label.rows)
      Object.assign(this.label, { rows: collection.size, fingerprint: collection.fingerprint(collection.size) });
  }

  /** Only rows before `end`, since the graph may have grown since the caller looked. */
  nearest(query: Float32Array, count: number, end: number): number[] {
    const rows: number[] = [];
    for (const key of this.native.search(this.#project(query, this.#query), count, 1).keys)
      if (Number(key) < end) rows.push(Number(key));
    return rows;
  }
}
