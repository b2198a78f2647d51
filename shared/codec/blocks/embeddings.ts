// Vectors as every format here stores them: little-endian float32, one after another.
import { dataView } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import type { BlockInfo, Metadata } from "../container/file.ts";

export type Vector = ArrayLike<number>;

function refuse(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/** `name` says in errors which vector is meant. */
export function vectorBytes(vector: Vector, name: string): Uint8Array {
  if (typeof vector !== "object" || !Number.isInteger(vector?.length))
    throw refuse(`${name} must be a list of numbers`);
  const bytes = new Uint8Array(vector.length * 4);
  const view = dataView(bytes);
  for (let i = 0; i < vector.length; i++) {
    const value = vector[i];
    if (typeof value !== "number" || !Number.isFinite(Math.fround(value)))
      throw refuse(`${name}[${i}] is not a finite float32`);
    view.setFloat32(i * 4, value, true);
  }
  return bytes;
}

export function vectorIn(bytes: Uint8Array): Float32Array {
  const [view, vector] = [dataView(bytes), new Float32Array(bytes.length / 4)];
  for (let i = 0; i < vector.length; i++) vector[i] = view.getFloat32(i * 4, true);
  return vector;
}

export function shapeOf(count: number, dimensions: number): Metadata {
  return { count, dimensions, dtype: "float32" };
}

export function encodeEmbeddings(vectors: readonly Vector[]): { data: Uint8Array; shape: Metadata } {
  if (!Array.isArray(vectors)) throw refuse("vectors must be a list of vectors");
  const dimensions = vectors[0]?.length ?? 0;
  const data = new Uint8Array(vectors.length * dimensions * 4);
  for (const [i, vector] of vectors.entries()) {
    const bytes = vectorBytes(vector, `vectors[${i}]`);
    if (vector.length !== dimensions || dimensions === 0)
      throw refuse(`vectors[${i}] has ${vector.length} dimensions${i > 0 ? `, but vectors[0] has ${dimensions}` : ""}`);
    data.set(bytes, i * bytes.length);
  }
  return { data, shape: shapeOf(vectors.length, dimensions) };
}

/** Throws unless the metadata's shape accounts for every byte. */
export function checkShape(
  { count, dimensions, dtype }: Metadata,
  size: number,
  name: string,
): { count: number; dimensions: number } {
  const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) >= 0;
  if (dtype === "float32" && isCount(count) && isCount(dimensions) && count * dimensions * 4 === size && count <= size)
    return { count, dimensions };
  throw refuse(`${name} has ${size} bytes, which is not its metadata's count × dimensions of dtype float32`);
}

export function decodeEmbeddings({ id, metadata }: BlockInfo, data: Uint8Array): Float32Array[] {
  // MAIF's own samples state only the dimensions.
  const implied = { dtype: "float32", count: data.length / 4 / Number(metadata.dimensions) };
  const { count, dimensions } = checkShape({ ...implied, ...metadata }, data.length, `Block ${id}`);
  const values = vectorIn(data);
  return Array.from({ length: count }, (_, i) => values.subarray(i * dimensions, (i + 1) * dimensions));
}
