import { defined, ThreadsealError } from "../../shared/base/errors.ts";
import { toBase64 } from "../../shared/base/platform.ts";
import { vectorBytes } from "../../shared/codec/blocks/embeddings.ts";
import type { Page } from "../../shared/ledger/core/paging.ts";
import type { EraseResult } from "../../shared/ledger/erasure/results.ts";
import type { Job } from "../../shared/ledger/jobs/results.ts";
import type {
  AddVectorsResult,
  CollectionInfo,
  CollectionSettings,
  CollectionStats,
  IndexSettings,
  StoredVector,
  VectorMetadata,
  VectorSearchResult,
} from "../../shared/records/vectors.ts";
import { createEmbedder, embedderFor } from "../embedders/create-embedder.ts";
import { type Embedder, embedImage, embedTexts } from "../embedders/embedder.ts";
import type { Api, ProgressOptions } from "./api.ts";
import type { PageOptions, WriteOptions } from "./options.ts";
import { paginate } from "./paging.ts";
import type { VectorInput } from "./send-vectors.ts";

export interface EmbedderOptions {
  /** Or its name, as `createEmbedder` takes it. By default `THREADSEAL_EMBEDDER`, and for a search then the collection's model. */
  embedder?: Embedder | string;
}

export type AddVectorsOptions = Partial<CollectionSettings> & EmbedderOptions & ProgressOptions;

/** Has one of `vector`, `text` and `image`. */
export interface VectorQuery extends EmbedderOptions, WriteOptions {
  vector?: ArrayLike<number>;
  text?: string;
  /** A PNG or JPEG file's bytes. */
  image?: Uint8Array;
  /** From 1 to 100; 10 by default. */
  k?: number;
  /** Such as `{ kind: "tool", year: { $gte: 2025 } }`. */
  filter?: VectorMetadata;
  partition?: string | number;
  /** The model that made `vector`, to be held against the collection's. */
  model?: string;
  /** Scans, instead of using the index. */
  exact?: boolean;
  /** Searches the collection as it was at this revision. */
  revisionHash?: string;
  /** Logs the search as an execution, which needs write scope. */
  record?: boolean;
}

/** Collections of embeddings, as `client.vectors`. */
export class Vectors {
  readonly #api: Api;
  readonly #finishErasure: (job: Job, options: ProgressOptions) => Promise<EraseResult>;
  readonly #embedders = new Map<string | undefined, Embedder>();

  /** @internal */
  constructor(api: Api, finishErasure: (job: Job, options: ProgressOptions) => Promise<EraseResult>) {
    this.#api = api;
    this.#finishErasure = finishErasure;
  }

  /** Adds all the vectors or none, and creates the collection if need be. An id that is added again is replaced. */
  async add(
    packageId: string,
    collection: string,
    vectors: Iterable<VectorInput> | AsyncIterable<VectorInput>,
    { embedder, onProgress, ...settings }: AddVectorsOptions = {},
  ): Promise<AddVectorsResult> {
    const { sendVectors } = await import("./send-vectors.ts");
    const target = { ...settings, packageId, collection };
    return sendVectors(this.#api, target, vectors, () => this.#embedder(embedder), { onProgress });
  }

  /** Embeds the package's recorded calls that the collection lacks. A match's metadata has their `run` and `executionId`. */
  async addFromRuns(packageId: string, collection: string, options: AddVectorsOptions = {}): Promise<AddVectorsResult> {
    const { textsOfRuns } = await import("./run-vectors.ts");
    return this.add(packageId, collection, textsOfRuns(this.#api, packageId, collection), options);
  }

  get(packageId: string, collection: string, id: string | number): Promise<StoredVector> {
    return this.#api.call("getVector", { packageId, collection, id: String(id) });
  }

  /** Best first. A score is the cosine similarity, or the Euclidean distance. */
  async search(packageId: string, collection: string, query: VectorQuery): Promise<VectorSearchResult> {
    const { vector: given, text, image, k, filter, exact, revisionHash, partition } = query;
    if ([given, text, image].filter((each) => each !== undefined).length !== 1)
      throw new ThreadsealError("ERR_INVALID_INPUT", "A search needs exactly one of vector, text and image");
    const { vector, model } =
      given === undefined
        ? await this.#embed({ ...query, embedder: query.embedder ?? (await this.#embedderOf(packageId, collection)) })
        : { vector: given, model: query.model };
    const input = {
      packageId,
      collection,
      vector: toBase64(vectorBytes(vector, "vector")),
      model,
      k,
      filter,
      partition: partition?.toString(),
      exact,
      revisionHash,
    };
    return this.#api.call(query.record ? "recordVectorSearch" : "searchVectors", input, query.idempotencyKey);
  }

  /** Runs a recorded search again on the collection as it was. On a mismatch it throws, with `details.differences`. */
  replay(executionId: string): Promise<VectorSearchResult> {
    return this.#api.call("replayVectorSearch", { executionId });
  }

  listCollections(packageId: string, options: PageOptions = {}): Promise<Page<CollectionInfo>> {
    return this.#api.call("listCollections", { ...options, packageId });
  }

  stats(packageId: string, collection: string): Promise<CollectionStats> {
    return this.#api.call("getCollectionStats", { packageId, collection });
  }

  /** Applies any settings, brings the index up to date, and measures its `recall`. */
  async index(
    packageId: string,
    collection: string,
    { onProgress, ...settings }: Partial<IndexSettings> & ProgressOptions = {},
  ): Promise<CollectionStats> {
    const job = await this.#api.call("startIndexing", { ...settings, packageId, collection });
    return (await this.#api.finish<CollectionStats>(job, { onProgress })).result;
  }

  /** Removes vectors for good, with their earlier values and the recorded matches that name them. */
  async erase(
    packageId: string,
    collection: string,
    {
      ids,
      sources,
      reason,
      onProgress,
    }: { ids?: (string | number)[]; sources?: string[]; reason: string } & ProgressOptions,
  ): Promise<EraseResult> {
    const request = { packageId, collection, ids: ids?.map(String), sources, reason };
    return this.#finishErasure(await this.#api.call("startVectorErasure", request), { onProgress });
  }

  async #embed({ text, image, embedder: chosen }: VectorQuery): Promise<{ vector: ArrayLike<number>; model: string }> {
    if (!image && !text?.trim()) throw new ThreadsealError("ERR_INVALID_INPUT", "text must not be empty");
    const embedder = await this.#embedder(chosen);
    const vector = image ? await embedImage(embedder, image) : (await embedTexts(embedder, [String(text)]))[0];
    return { vector: defined(vector), model: embedder.model };
  }

  /** The name of the one that the collection's model implies, unless the user has set one. */
  async #embedderOf(packageId: string, collection: string): Promise<string | undefined> {
    if (process.env.THREADSEAL_EMBEDDER?.trim()) return undefined;
    for await (const each of paginate((cursor) => this.listCollections(packageId, { cursor })))
      if (each.collection === collection) return each.model ? embedderFor(each.model) : undefined;
    return undefined;
  }

  /** Kept, since a local model takes seconds to load. */
  async #embedder(chosen: EmbedderOptions["embedder"]): Promise<Embedder> {
    if (typeof chosen === "object") return chosen;
    if (!this.#embedders.has(chosen)) this.#embedders.set(chosen, await createEmbedder(chosen));
    return defined(this.#embedders.get(chosen));
  }
}
