// A segment is two artifacts: a blob of float32 vectors, and the JSON rows that describe them. docs/reference/storage.md has the format.
import * as z from "zod";
import { once } from "../base/async.ts";
import { collect, concat } from "../base/bytes.ts";
import { defined } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import { sha256, sha256Hex } from "../base/platform.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { commitRecords } from "../ledger/core/commit.ts";
import { blobKey, storeDamaged } from "../ledger/core/layout.ts";
import type { Store } from "../ledger/core/store.ts";
import { erasedError, findRecords, loadRecord } from "../ledger/core/stored-records.ts";
import { type Bundle, blobInfoOf, encodeArtifact, encodeBlobArtifact } from "../records/artifact.ts";
import { count, hash, text, validate } from "../records/fields.ts";
import { canonicalJson, isJsonObject } from "../records/json.ts";
import type { VectorMetadata } from "../records/vectors.ts";
import { SEGMENT_SCHEMA, VECTORS_MEDIA_TYPE } from "../records/vectors.ts";
import { bytesOf, floatsIn, invalid, vectorDigest } from "./values.ts";

/** The blob opens with a hash that makes its bytes unique, since an erasure takes every artifact with the same bytes. */
const PREFIX_BYTES = 32;

/** A segment is closed when its vectors and rows reach this size. */
export const SEGMENT_BYTES = 4 * MiB;

export interface Row {
  id: string;
  digest: string;
  metadata?: VectorMetadata;
  source?: string;
}

export interface Segment {
  id: string;
  dimensions: number;
  rows: Row[];
  /** The size of the rows as JSON. */
  rowBytes: number;
  blob: { id: string; sha256: string };
}

export interface NewVector {
  row: Row;
  vector: Float32Array;
}

const payloadSchema = once(async () =>
  z.object({
    collection: text,
    dimensions: count,
    rows: z.array(
      z.object({
        id: text,
        digest: text,
        metadata: z.custom<VectorMetadata>(isJsonObject).optional(),
        source: hash.optional(),
      }),
    ),
  }),
);

async function readSegmentBundle({ schema, payload, references }: Bundle, id: string) {
  const blobId = references[0]?.bundleHash;
  if (schema !== SEGMENT_SCHEMA || !blobId) throw invalid(`The artifact ${id} is not a segment of vectors`);
  return { ...validate(await payloadSchema(), payload, `The segment ${id}`), blobId };
}

/** Undefined if either of its artifacts was erased. */
export async function loadSegment(store: Store, packageId: string, id: string): Promise<Segment | undefined> {
  async function artifact(wanted: string) {
    const [record] = await findRecords(store, packageId, [{ kind: "artifact", id: wanted }]);
    if (!record) throw invalid(`The segment ${id} lacks the artifact ${wanted}`);
    return record.erased ? undefined : loadRecord(store, record);
  }
  const described = await artifact(id);
  if (!described) return undefined;
  const { dimensions, rows, blobId } = await readSegmentBundle(described.value, id);
  const bytes = await artifact(blobId);
  if (!bytes) return undefined;
  const blob = blobInfoOf(bytes.value);
  if (blob?.size !== PREFIX_BYTES + rows.length * dimensions * 4 || blob.size > 2 * SEGMENT_BYTES)
    throw invalid(`The segment ${id} does not match the size of its vectors`);
  return { id, dimensions, rows, rowBytes: described.content.length, blob: { id: blobId, sha256: blob.sha256 } };
}

/** All of a segment's vectors, or only the one at `position`. Never hands out one that misses its hash. */
export async function readVectors(
  store: Store,
  packageId: string,
  { id, blob, rows, dimensions }: Segment,
  position?: number,
): Promise<Float32Array> {
  const start = PREFIX_BYTES + (position ?? 0) * dimensions * 4;
  const range = position === undefined ? undefined : { start, end: start + dimensions * 4 };
  const stream = await store.blobs.get(blobKey.bytes(packageId, blob.sha256), range);
  const bytes = await collect(stream ?? []);
  if (position === undefined) {
    if (sha256Hex(bytes) === blob.sha256) return floatsIn(bytes.subarray(PREFIX_BYTES));
  } else if (bytes.length === dimensions * 4) {
    const vector = floatsIn(bytes);
    if (vectorDigest(vector) === rows[position]?.digest) return vector;
  }
  if ((await findRecords(store, packageId, [{ kind: "artifact", id: blob.id }]))[0]?.erased) throw erasedError(id);
  throw storeDamaged(`The vectors in the artifact ${blob.id} ${stream ? "do not match their hash" : "are lost"}`);
}

export async function readNewVectors(store: Store, packageId: string, segment: Segment): Promise<NewVector[]> {
  const [vectors, { dimensions }] = [await readVectors(store, packageId, segment), segment];
  return segment.rows.map((row, i) => ({ row, vector: vectors.subarray(i * dimensions, (i + 1) * dimensions) }));
}

export interface SegmentOrigin {
  packageId: string;
  collection: string;
  /** Differs from that of any earlier segment with the same rows, which may have been erased. */
  salt: unknown;
}

/** Commits both artifacts. They belong to the collection only once a revision names the segment. */
export async function writeSegment(
  store: Store,
  caller: Caller,
  { packageId, collection, salt }: SegmentOrigin,
  vectors: readonly NewVector[],
): Promise<Segment> {
  const [rows, dimensions] = [vectors.map(({ row }) => row), defined(vectors[0]).vector.length];
  const data = concat([
    sha256(canonicalJson([collection, salt, rows])),
    ...vectors.map(({ vector }) => bytesOf(vector)),
  ]);
  const bytes = { sha256: sha256Hex(data), data };
  const blob = encodeBlobArtifact(packageId, {
    sha256: bytes.sha256,
    size: data.length,
    mediaType: VECTORS_MEDIA_TYPE,
  });
  const record = encodeArtifact({
    schema: SEGMENT_SCHEMA,
    identity: { packageId },
    payload: { collection, dimensions, rows } as never,
    references: [{ bundleHash: blob.id, role: "vectors" }],
  });
  await commitRecords(store, caller, { packageId, records: [{ record: blob, bytes }, { record }] });
  return {
    id: record.id,
    dimensions,
    rows,
    rowBytes: record.content.length,
    blob: { id: blob.id, sha256: bytes.sha256 },
  };
}

export function sameRow(a: Row | undefined, b: Row): boolean {
  if (a === b) return true;
  if (a?.id !== b.id || a.digest !== b.digest || a.source !== b.source) return false;
  return canonicalJson(a.metadata ?? {}) === canonicalJson(b.metadata ?? {});
}
