// Amazon S3 Vectors as an index. It gets vectors under keys of `<segment>:<position>`, and a hash of their partition:
// no id and no metadata. Segments never change, so copying one twice or out of order does no harm.
import {
  CreateIndexCommand,
  DeleteVectorsCommand,
  PutVectorsCommand,
  QueryVectorsCommand,
  S3VectorsClient,
} from "@aws-sdk/client-s3vectors";
import { mapBounded, slices } from "../../base/async.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { IndexState } from "../../records/vectors.ts";
import { queryAll, type Table } from "../table.ts";
import type { IndexedCollection, IndexedSegment, OpenIndex, VectorIndex } from "../vector-index.ts";
import { CLIENT_CONFIG, isNamed, namingActions } from "./client-config.ts";

const KEYS_PER_CALL = 500;
/** Keeps a request well under the service's 20 MiB, at about 20 bytes for each value as JSON. */
const VALUES_PER_CALL = 400_000;
/** Longer than any function runs, so by then nobody is still copying the segment. */
const ABANDONED_MS = 3_600_000;

/** The table's note of one segment's copy. It is written first and removed last, so that no copy is ever unaccounted for. */
interface Copy {
  collection: string;
  shards: number;
  count: number;
  startedAt: number;
  /** Once the copy is whole: how many of its rows are left out, having been replaced. */
  replaced?: number;
}

const copiesOf = (packageId: string): string => `vector-copy#${packageId}`;

/** The start of the names of a collection's indexes, one for each shard. */
function familyOf(bucket: string, { packageId, name, settings }: IndexedCollection): string {
  const { dimensions, metric, partitionKey, shards } = settings;
  return sha256Hex(JSON.stringify([bucket, packageId, name, dimensions, metric, partitionKey, shards])).slice(0, 48);
}

const indexesOf = (family: string, shards: number): string[] =>
  Array.from({ length: shards }, (_, shard) => `${family}-${shard}`);

function placeOf(family: string, shards: number, partition: string): { indexName: string; tag: string } {
  const tag = sha256Hex(JSON.stringify([family, partition])).slice(0, 32);
  return { indexName: `${family}-${Number.parseInt(tag.slice(0, 8), 16) % shards}`, tag };
}

function replacedIn(collection: IndexedCollection, { start, count }: IndexedSegment): number[] {
  return Array.from({ length: count }, (_, i) => i).filter((i) => !collection.isLive(start + i));
}

export class S3VectorsIndex implements VectorIndex {
  readonly updatesInBackground = true;
  readonly #bucket: string;
  readonly #table: Table;
  readonly #client: S3VectorsClient;

  constructor(bucket: string, table: Table, client = namingActions("s3vectors", new S3VectorsClient(CLIENT_CONFIG))) {
    this.#bucket = bucket;
    this.#table = table;
    this.#client = client;
  }

  async open(collection: IndexedCollection): Promise<OpenIndex | undefined> {
    const [family, { shards }] = [familyOf(this.#bucket, collection), collection.settings];
    const copies = await this.#copies(collection.packageId, family);
    const isHeld = (segment: IndexedSegment): boolean => {
      const replaced = copies.get(`${family}#${segment.id}`)?.replaced;
      // A row comes back to life when its branch is moved back, or what replaced it is erased.
      return replaced === 0 || (replaced !== undefined && replaced <= replacedIn(collection, segment).length);
    };
    const starts = new Map(collection.segments.filter(isHeld).map(({ id, start }) => [id, start]));
    if (starts.size === 0) return undefined;
    return {
      missing: collection.segments.filter(({ id }) => !starts.has(id)),
      oversampling: 2,
      knowsPartitions: true,
      nearest: async (query, topK, partition) => {
        const place = partition === undefined ? undefined : placeOf(family, shards, partition);
        const names = place ? [place.indexName] : indexesOf(family, shards);
        const found = await Promise.all(names.map((name) => this.#query(name, query, topK, place?.tag)));
        return found
          .flat()
          .sort((a, b) => Number(a.distance) - Number(b.distance))
          .flatMap(({ key = "" }) => {
            const [segment = "", position] = key.split(":");
            return starts.has(segment) ? Number(starts.get(segment)) + Number(position) : [];
          })
          .slice(0, topK);
      },
    };
  }

  async #query(indexName: string, query: Float32Array, topK: number, partition: string | undefined) {
    const found: { key?: string; distance?: number }[] = [];
    const request = {
      vectorBucketName: this.#bucket,
      indexName,
      queryVector: { float32: Array.from(query) },
      topK,
      returnDistance: true,
      filter: partition === undefined ? undefined : { partition: { $eq: partition } },
    };
    let nextToken: string | undefined;
    do {
      const page = await this.#client
        .send(new QueryVectorsCommand({ ...request, nextToken }))
        .catch((error: unknown) => {
          if (!isNamed(error, "NotFoundException")) throw error;
          throw new ThreadsealError(
            "ERR_UNAVAILABLE",
            "The collection's index is gone; `threadseal vectors index` rebuilds it",
          );
        });
      found.push(...(page.vectors ?? []));
      nextToken = page.nextToken;
    } while (nextToken);
    return found;
  }

  async update(collection: IndexedCollection, onProgress: (rows: number) => void): Promise<void> {
    const [family, { shards }, pk] = [
      familyOf(this.#bucket, collection),
      collection.settings,
      copiesOf(collection.packageId),
    ];
    const copies = await this.#copies(collection.packageId, family);
    const note = (sk: string, copy: Copy) => this.#table.commit([{ put: { pk, sk, value: JSON.stringify(copy) } }]);
    if (await this.#createIndexes(collection)) {
      // An index that had to be created holds nothing, whatever was copied to its predecessor.
      for (const [sk, copy] of copies) await note(sk, { ...copy, replaced: undefined });
      copies.clear();
    }
    for (const segment of collection.segments) {
      const [sk, replaced] = [`${family}#${segment.id}`, replacedIn(collection, segment)];
      const held = copies.get(sk)?.replaced;
      if (held === replaced.length) continue;
      const copy: Copy = { collection: collection.name, shards, count: segment.count, startedAt: Date.now() };
      if (held !== undefined && held < replaced.length) await this.#delete(family, shards, segment.id, replaced);
      else {
        await note(sk, copy);
        await this.#put(collection, segment);
      }
      await note(sk, { ...copy, replaced: replaced.length });
      onProgress(segment.start + segment.count);
    }
  }

  /** Says whether any was absent. */
  async #createIndexes(collection: IndexedCollection): Promise<boolean> {
    let created = false;
    const { dimensions: dimension, metric: distanceMetric, shards } = collection.settings;
    for (const indexName of indexesOf(familyOf(this.#bucket, collection), shards)) {
      const index = { vectorBucketName: this.#bucket, indexName, dimension, distanceMetric };
      const answer = await this.#client
        .send(new CreateIndexCommand({ ...index, dataType: "float32" }))
        .catch((error: unknown) => (isNamed(error, "ConflictException") ? undefined : Promise.reject(error)));
      created ||= answer !== undefined;
    }
    return created;
  }

  async #put(collection: IndexedCollection, segment: IndexedSegment): Promise<void> {
    const [family, { shards, dimensions }] = [familyOf(this.#bucket, collection), collection.settings];
    const values = await collection.vectorsOf(segment);
    const placed = Array.from({ length: segment.count }, (_, i) => i)
      .filter((i) => collection.isLive(segment.start + i))
      .map((i) => ({ i, ...placeOf(family, shards, collection.partitionOf(segment.start + i) ?? "") }));
    const perCall = Math.min(KEYS_PER_CALL, Math.floor(VALUES_PER_CALL / dimensions));
    await mapBounded(indexesOf(family, shards), 4, async (indexName) => {
      for (const slice of slices(
        placed.filter((each) => each.indexName === indexName),
        perCall,
      )) {
        const vectors = slice.map(({ i, tag }) => ({
          key: `${segment.id}:${i}`,
          data: { float32: Array.from(values.subarray(i * dimensions, (i + 1) * dimensions)) },
          metadata: { partition: tag },
        }));
        await this.#client.send(new PutVectorsCommand({ vectorBucketName: this.#bucket, indexName, vectors }));
      }
    });
  }

  /** From every shard, since the rows of an erased segment no longer say where they went. */
  async #delete(family: string, shards: number, segment: string, positions: number[]): Promise<void> {
    await mapBounded(indexesOf(family, shards), 4, async (indexName) => {
      for (const slice of slices(positions, KEYS_PER_CALL)) {
        const keys = slice.map((position) => `${segment}:${position}`);
        await this.#client
          .send(new DeleteVectorsCommand({ vectorBucketName: this.#bucket, indexName, keys }))
          .catch((error: unknown) => (isNamed(error, "NotFoundException") ? undefined : Promise.reject(error)));
      }
    });
  }

  async prune(packageId: string, current: (name: string) => Promise<IndexedCollection | undefined>): Promise<void> {
    const kept = new Map<string, Set<string>>();
    // The notes are read before the collections, so that a segment added meanwhile is not taken for a stale one.
    for (const [sk, copy] of await this.#copies(packageId)) {
      if (!kept.has(copy.collection)) {
        const collection = await current(copy.collection);
        kept.set(
          copy.collection,
          new Set(collection?.segments.map(({ id }) => `${familyOf(this.#bucket, collection)}#${id}`)),
        );
      }
      if (kept.get(copy.collection)?.has(sk)) continue;
      const [family = "", segment = ""] = sk.split("#");
      await this.#delete(family, copy.shards, segment, [...Array(copy.count).keys()]);
      // Whoever is still copying it prunes afterwards, and needs the note for that.
      if (copy.replaced !== undefined || Date.now() - copy.startedAt > ABANDONED_MS)
        await this.#table.commit([{ delete: { pk: copiesOf(packageId), sk } }]);
    }
  }

  async describe(collection: IndexedCollection): Promise<IndexState> {
    const missing = (await this.open(collection))?.missing ?? collection.segments;
    const indexed = missing.reduce((rest, { count }) => rest - count, collection.size);
    return { tier: indexed > 0 ? "s3-vectors" : "cold", indexed };
  }

  async #copies(packageId: string, family?: string): Promise<Map<string, Copy>> {
    const copies = new Map<string, Copy>();
    const range = family ? { from: `${family}#`, to: `${family}$` } : {};
    for await (const { sk, value } of queryAll(this.#table, { pk: copiesOf(packageId), ...range }))
      copies.set(sk, JSON.parse(value));
    return copies;
  }
}
