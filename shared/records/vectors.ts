// The shapes of vector collections. Each schema is built on demand, so that other commands start without them.
import * as z from "zod";
import { LIMITS } from "../base/limits.ts";
import { anyJson, boundedName, count, hash, text, uuid } from "./fields.ts";
import type { Json } from "./json.ts";

export type VectorMetadata = { [key: string]: Json };

const between = (least: number, most: number) => {
  const range = `must be a whole number from ${least} to ${most}`;
  return z.int(range).min(least, range).max(most, range);
};

export const collectionName = () => boundedName(200);
export const vectorId = () => boundedName(1024);
const modelName = () => boundedName(512);

/** Checked by `readVector`, which is much faster than a schema and names the bad position. */
const vector = () =>
  anyJson.meta({
    description: "A list of numbers, or their little-endian float32 bytes in base64.",
    anyOf: [{ type: "array", items: { type: "number" } }, { type: "string" }],
  });

/** These only shape the index, so they may change at any time. */
export const indexSettings = () =>
  z.object({
    index: z.enum(["auto", "flat", "approximate"]),
    compression: z.enum(["none", "f16", "i8", "b1"]),
    pcaDimensions: between(1, LIMITS.vectorDimensions).nullable(),
  });
export type IndexSettings = z.infer<ReturnType<typeof indexSettings>>;

export const collectionSettings = () =>
  indexSettings().extend({
    dimensions: between(1, LIMITS.vectorDimensions),
    metric: z.enum(["cosine", "euclidean"]),
    model: modelName().nullable(),
    partitionKey: boundedName(256).nullable(),
    shards: between(1, 32),
  });
export type CollectionSettings = z.infer<ReturnType<typeof collectionSettings>>;

export const vectorInput = () =>
  z.strictObject({
    id: z.union([vectorId(), z.int()], "must be a text of 1 to 1024 bytes with no control characters, or an integer"),
    vector: vector(),
    metadata: anyJson.optional().meta({ description: "A JSON object." }),
    source: hash.nullish().meta({ description: "The artifact that was embedded." }),
    model: modelName().nullish(),
    line: count.optional().meta({ description: "Where it stood in your file, for errors to name." }),
  });

export const searchInput = () =>
  z.object({
    vector: vector(),
    k: between(1, LIMITS.vectorMatches).default(10),
    filter: anyJson.optional(),
    partition: z.string().optional(),
    model: modelName().optional(),
    exact: z.boolean().optional(),
    revisionHash: hash.optional().meta({ description: "Searches the collection as it was then, exactly." }),
  });
export type SearchInput = z.infer<ReturnType<typeof searchInput>>;

const described = () => z.object({ id: text, metadata: anyJson as z.ZodType<VectorMetadata>, source: hash.optional() });

export const storedVector = () => described().extend({ vector: z.array(z.number()) });
export type StoredVector = z.infer<ReturnType<typeof storedVector>>;

export const searchResult = () =>
  z.object({
    matches: z.array(described().extend({ score: z.number() })),
    exact: z.boolean(),
    revisionHash: hash,
    executionId: uuid.optional(),
  });
export type VectorSearchResult = z.infer<ReturnType<typeof searchResult>>;
export type VectorMatch = VectorSearchResult["matches"][number];

export const addResult = () => z.object({ added: count, replaced: count, unchanged: count, revisionHash: hash });
export type AddVectorsResult = z.infer<ReturnType<typeof addResult>>;

export const collectionInfo = () => collectionSettings().extend({ collection: text, revisionHash: hash });
export type CollectionInfo = z.infer<ReturnType<typeof collectionInfo>>;

const indexState = () =>
  z.object({
    tier: z.enum(["flat", "cold", "warm", "hot", "s3-vectors"]),
    indexed: count.meta({ description: "The stored vectors that the index holds. The rest are scanned." }),
    indexBytes: count.optional(),
    hits: z.object({ hot: count, warm: count, cold: count }).optional(),
  });
export type IndexState = z.infer<ReturnType<typeof indexState>>;

export const collectionStats = () =>
  collectionInfo().extend({
    ...indexState().shape,
    count,
    replaced: count.meta({ description: "Earlier values, which are kept but never found." }),
    segments: count,
    vectorBytes: count,
    recall: z.number().optional().meta({ description: "Recall@10, which only indexing measures." }),
  });
export type CollectionStats = z.infer<ReturnType<typeof collectionStats>>;

export const COLLECTION_SCHEMA = "threadseal.vectors.collection.v1";
export const SEGMENT_SCHEMA = "threadseal.vectors.segment.v1";
export const VECTORS_MEDIA_TYPE = "application/vnd.threadseal.vectors";
