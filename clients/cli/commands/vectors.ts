import { hasCode, ThreadsealError } from "../../../shared/base/errors.ts";
import { type Json, parseJson } from "../../../shared/records/json.ts";
import type {
  CollectionSettings,
  CollectionStats,
  IndexSettings,
  VectorMetadata,
  VectorSearchResult,
} from "../../../shared/records/vectors.ts";
import { paginate } from "../../sdk/paging.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { readJsonFile, readSmallFile, statOf } from "../files.ts";
import { clip, columns, formatBytes, formatDifference, plural, progressMeter, short } from "../format.ts";
import { formatJson, note, printJson, report } from "../output.ts";
import { type CommonOptions, find, withNewOrExistingStore, withStore } from "../store.ts";
import { readVectorFile } from "../vector-files.ts";
import { differencesIn } from "./replay.ts";

interface CollectionFlags extends CommonOptions {
  package: string;
  collection: string;
  embedder?: string;
}

type IndexFlags = Partial<Omit<IndexSettings, "pcaDimensions">> & { pca?: number };

function indexSettings({ index, compression, pca }: IndexFlags): Partial<IndexSettings> {
  return { index, compression, pcaDimensions: pca === 0 ? null : pca };
}

export async function add(
  path: string | undefined,
  options: CollectionFlags & IndexFlags & Partial<CollectionSettings> & { ids?: string; fromRuns?: boolean },
): Promise<void> {
  const { package: packageId, collection, metric, model, partitionKey, shards, embedder } = options;
  const settings = { metric, model, partitionKey, shards, ...indexSettings(options) };
  if ((path === undefined) === !options.fromRuns) throw usage("Name a file, or give --from-runs");
  const all = { ...settings, embedder, onProgress: progressMeter({ evenPiped: true }) };
  const result = await (path === undefined
    ? withStore(options, (client) => client.vectors.addFromRuns(packageId, collection, all))
    : withNewOrExistingStore(options, (client) =>
        client.vectors.add(packageId, collection, readVectorFile(path, options.ids), all),
      )
  ).catch((error: unknown) => {
    const isAboutFile = error instanceof ThreadsealError && /^(?:Line \d|vectors\[|The text)/.test(error.message);
    if (!isAboutFile || path === undefined) throw error;
    throw new ThreadsealError(error.code, `${path}: ${error.message.replace(/^vectors\[(\d+)\]/, "Row $1")}`);
  });
  const { added, replaced, unchanged } = result;
  report(options, { packageId, collection, ...result }, () =>
    [
      `Added ${plural(added, "vector")} to ${collection}`,
      replaced && `${replaced} replaced`,
      unchanged && `${unchanged} unchanged`,
    ]
      .filter(Boolean)
      .join(", "),
  );
}

async function jsonFlag(flag: string, value: string | undefined): Promise<Json | undefined> {
  if (value === undefined) return undefined;
  return value === "-" || statOf(value) ? readJsonFile(value) : parseJson(value.replace(/^\uFEFF/, ""), flag);
}

function describeMatches({ matches }: VectorSearchResult): string[] {
  return columns(
    matches.map(({ id, score, metadata }) => [
      score.toFixed(4),
      id,
      Object.keys(metadata).length > 0 ? clip(formatJson(metadata), 120) : "",
    ]),
  );
}

type SearchFlags = Partial<Record<"vector" | "text" | "image" | "filter" | "partition" | "model" | "revision", string>>;

export async function search(
  options: CollectionFlags & SearchFlags & { k: number; exact?: boolean; record?: boolean },
): Promise<void> {
  const { text, k, partition, model, exact, record, embedder, revision } = options;
  if ([options.vector, text, options.image].filter((given) => given !== undefined).length !== 1)
    throw usage("Give one of --vector, --text and --image");
  const query = {
    ...{ text, k, partition, model, exact, record, embedder },
    vector: (await jsonFlag("--vector", options.vector)) as number[] | undefined,
    filter: (await jsonFlag("--filter", options.filter)) as VectorMetadata | undefined,
    image: options.image === undefined ? undefined : await readSmallFile(options.image),
  };
  const result = await withStore(options, async (client) => {
    const revisionHash = revision === undefined ? undefined : (await find(client, revision, options, "revision")).id;
    return client.vectors.search(options.package, options.collection, { ...query, revisionHash });
  });
  report(options, result, () => describeMatches(result));
  if (result.matches.length === 0) note("Nothing matches.");
  if (result.executionId) note(`Recorded as execution ${result.executionId}`);
}

export async function get(id: string, options: CollectionFlags): Promise<void> {
  printJson(await withStore(options, (client) => client.vectors.get(options.package, options.collection, id)));
}

export async function list(options: CommonOptions & { package: string }): Promise<void> {
  const collections = await withStore(options, async (client) => {
    const all = [];
    for await (const each of paginate((cursor) => client.vectors.listCollections(options.package, { cursor })))
      all.push(each);
    return all;
  });
  report(options, { collections }, () =>
    columns(
      collections.map((each) => [each.collection, plural(each.dimensions, "dimension"), each.metric, each.model ?? ""]),
    ),
  );
  if (collections.length === 0) note(`${options.package} has no collections.`);
}

function describeStats(stats: CollectionStats): string[] {
  const { tier, hits, recall, indexBytes, pcaDimensions, partitionKey } = stats;
  const shape = [
    stats.compression,
    pcaDimensions && `${pcaDimensions} principal components`,
    indexBytes && formatBytes(indexBytes),
  ];
  const held = [tier, plural(stats.indexed, "vector"), ...(tier === "s3-vectors" ? [] : shape)]
    .filter(Boolean)
    .join(", ");
  const rows = {
    Collection: `${stats.collection}, at revision ${short(stats.revisionHash)}`,
    Vectors: `${stats.count.toLocaleString("en-US")} of ${plural(stats.dimensions, "dimension")}, ${stats.metric}`,
    Model: stats.model,
    Partitions: partitionKey && `by ${partitionKey}`,
    Stored: `${formatBytes(stats.vectorBytes)} in ${plural(stats.segments, "segment")}, with ${stats.replaced} replaced`,
    Index: tier === "flat" ? "flat: each search is an exact scan" : held,
    Hits: hits && `${hits.hot} hot, ${hits.warm} warm, ${hits.cold} cold`,
    "Recall@10": recall?.toFixed(3),
  };
  return columns(Object.entries(rows).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

export async function stats(options: CollectionFlags): Promise<void> {
  const result = await withStore(options, (client) => client.vectors.stats(options.package, options.collection));
  report(options, result, () => describeStats(result));
}

export async function index(options: CollectionFlags & IndexFlags): Promise<void> {
  const result = await withStore(options, (client) =>
    client.vectors.index(options.package, options.collection, {
      ...indexSettings(options),
      onProgress: progressMeter(),
    }),
  );
  report(options, result, () => describeStats(result));
}

export function replay(name: string, options: CommonOptions): Promise<void> {
  return withStore(options, async (client) => {
    const { id: executionId } = await find(client, name, options, "execution");
    try {
      await client.replayExecution(executionId);
      const result = await client.vectors.replay(executionId);
      report(options, { ...result, verified: true }, () => [
        `Verified: search ${executionId}`,
        ...describeMatches(result),
      ]);
    } catch (error) {
      if (hasCode(error, "ERR_ARTIFACT_ERASED"))
        throw new ThreadsealError(error.code, `The record is intact, but cannot be run again. ${error.message}`);
      const differences = differencesIn(error);
      if (!differences) throw error;
      const lines = [`Differs: search ${executionId}`, ...differences.map((each) => `  ${formatDifference(each)}`)];
      report(options, { executionId, verified: false, differences }, () => lines);
      process.exitCode = EXIT.altered;
    }
  });
}

export async function erase(
  ids: string[],
  options: CollectionFlags & { source?: string[]; reason: string },
): Promise<void> {
  if (ids.length === 0 && !options.source) throw usage("Name the ids to erase, or a --source");
  const result = await withStore(options, async (client) => {
    const sources = await Promise.all(
      (options.source ?? []).map(async (name) => (await find(client, name, options, "artifact")).id),
    );
    const request = { ids, sources, reason: options.reason, onProgress: progressMeter() };
    return client.vectors.erase(options.package, options.collection, request);
  });
  report(options, result, () => result.erased.map((bundleHash) => `Erased ${bundleHash}`));
  if (result.erased.length === 0) note(`${options.collection} holds no such vector; nothing was erased.`);
  else note("Exports and backups kept elsewhere still hold the vectors. Replicas erase them on their next sync.");
}
