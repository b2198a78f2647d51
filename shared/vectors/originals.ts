import { RecentMap } from "../base/recent-map.ts";
import type { Store } from "../ledger/core/store.ts";
import { BoundedMemory } from "../storage/vector-memory.ts";
import { readVectors, type Segment } from "./segments.ts";

/** Reading this many single vectors costs about as much as reading their whole segment. */
const READS_PER_SEGMENT = 24;

/** The sealed float32 vectors, with the segments that are in demand kept in memory. */
export class Originals {
  readonly #store: Store;
  readonly #held: BoundedMemory<Float32Array>;
  readonly #demand = new RecentMap<number>(10_000);

  constructor(store: Store, memoryBytes: number) {
    this.#store = store;
    this.#held = new BoundedMemory(memoryBytes);
  }

  held({ id }: Segment): Float32Array | undefined {
    return this.#held.get(id);
  }

  async whole(packageId: string, segment: Segment): Promise<Float32Array> {
    const vectors = this.held(segment) ?? (await readVectors(this.#store, packageId, segment));
    this.#held.set(segment.id, vectors, vectors.byteLength);
    return vectors;
  }

  one(packageId: string, segment: Segment, position: number): Promise<Float32Array> {
    return readVectors(this.#store, packageId, segment, position);
  }

  /** Whether to read a whole segment for so many of its vectors. Steady demand earns it only memory that is free. */
  deservesWhole({ id, rows, dimensions }: Segment, wanted: number): boolean {
    const demand = (this.#demand.get(id) ?? 0) + wanted;
    this.#demand.set(id, demand);
    if (wanted >= Math.min(READS_PER_SEGMENT, rows.length / 8)) return true;
    return demand >= READS_PER_SEGMENT && this.#held.hasRoomFor(rows.length * dimensions * 4);
  }

  forget(): void {
    this.#held.deleteUnder("");
  }
}
