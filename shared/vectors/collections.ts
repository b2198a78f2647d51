import { backOff } from "../base/async.ts";
import { defined, quote, ThreadsealError } from "../base/errors.ts";
import type { Store } from "../ledger/core/store.ts";
import type { VectorStorage } from "../storage/vector-index.ts";
import { BoundedMemory, Turns } from "../storage/vector-memory.ts";
import { type CollectionName, noCollection, readPosition } from "./history.ts";
import { Originals } from "./originals.ts";
import { Snapshot } from "./snapshot.ts";

/** Parsed rows, with their map of ids, take about this many times their size as JSON. */
const ROW_SWELL = 3;
const MOST_ATTEMPTS = 40;

const opened = new WeakMap<Store, Collections>();

/** A store's collections. What it remembers is checked against the table at each use, since other processes write too. */
export class Collections {
  readonly store: Store;
  readonly storage: VectorStorage;
  readonly originals: Originals;
  readonly #snapshots: BoundedMemory<Snapshot>;
  readonly #loading = new Turns();
  readonly #writing = new Turns();

  static async of(store: Store): Promise<Collections> {
    if (!opened.has(store)) {
      const storage = await defined(store.vectors).storage();
      if (!opened.has(store)) opened.set(store, new Collections(store, storage));
    }
    return defined(opened.get(store));
  }

  private constructor(store: Store, storage: VectorStorage) {
    this.store = store;
    this.storage = storage;
    this.originals = new Originals(store, storage.memoryBytes * 0.75);
    this.#snapshots = new BoundedMemory(storage.memoryBytes * 0.25);
  }

  /** The collection as it is now, if there is one. */
  async find({ packageId, collection }: CollectionName): Promise<Snapshot | undefined> {
    const key = `${packageId}\n${collection}`;
    const { head, erasures } = await readPosition(this.store, { packageId, collection });
    if (head === undefined) return undefined;
    const remembered = (): Snapshot | undefined => {
      const snapshot = this.#snapshots.get(key);
      if (!snapshot || snapshot.source.erasures === erasures) return snapshot;
      this.forget(packageId);
      return undefined;
    };
    const known = remembered();
    if (known?.source.revisionHash === head) return known;
    return this.#loading.take(key, async () => {
      const earlier = remembered();
      if (earlier?.source.revisionHash === head) return earlier;
      const { store, originals } = this;
      const source = { store, originals, packageId, collection, revisionHash: head, erasures };
      const snapshot = await Snapshot.load(source, earlier);
      this.#snapshots.set(key, snapshot, 1000 + snapshot.rowBytes * ROW_SWELL);
      return snapshot;
    });
  }

  async get(name: CollectionName): Promise<Snapshot> {
    const snapshot = await this.find(name);
    if (snapshot) return snapshot;
    throw noCollection(name);
  }

  /** The collection as it was at one of its revisions. */
  async at(name: CollectionName, revisionHash: string): Promise<Snapshot> {
    const now = await this.get(name);
    if (now.source.revisionHash === revisionHash) return now;
    const then = await Snapshot.load({ ...now.source, revisionHash }, now);
    if (then.createdAs === now.createdAs) return then;
    throw new ThreadsealError("ERR_INVALID_INPUT", `revisionHash belongs to the collection ${quote(then.createdAs)}`);
  }

  /** Runs `attempt` on the collection as it is, and again whenever it gives undefined because another writer came first. */
  change<T>(name: CollectionName, attempt: (snapshot: Snapshot | undefined) => Promise<T | undefined>): Promise<T> {
    return this.#writing.take(`${name.packageId}\n${name.collection}`, async () => {
      for (let attempts = 0; attempts < MOST_ATTEMPTS; attempts++) {
        const result = await attempt(await this.find(name));
        if (result !== undefined) return result;
        await backOff(attempts, 20, 1000);
      }
      throw new ThreadsealError("ERR_UNAVAILABLE", `The collection ${quote(name.collection)} has too many writers`);
    });
  }

  /** Lets go of whatever may have been erased. */
  forget(packageId: string): void {
    this.#snapshots.deleteUnder(`${packageId}\n`);
    this.originals.forget();
  }
}
