// One vector: reading it, and scoring it against another.
import { fromBase64Field } from "../base/bytes.ts";
import { quote, ThreadsealError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { sha256Hex } from "../base/platform.ts";
import { vectorBytes } from "../codec/blocks/embeddings.ts";
import type { CollectionSettings } from "../records/vectors.ts";

/** Within these lengths, a sum of squares neither overflows nor vanishes in float32. */
const [SHORTEST, LONGEST] = [1e-15, 1e15];

export function invalid(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/** A copy that owns its buffer. Every host that the native modules run on is little-endian, as the bytes are. */
export function floatsIn(bytes: Uint8Array): Float32Array {
  return new Float32Array(new Uint8Array(bytes).buffer);
}

export function bytesOf(vector: Float32Array): Uint8Array {
  return new Uint8Array(vector.buffer, vector.byteOffset, vector.byteLength);
}

/** 128 bits of its SHA-256, by which one vector is checked without reading the rest of its segment. */
export function vectorDigest(vector: Float32Array): string {
  return sha256Hex(bytesOf(vector)).slice(0, 32);
}

/** Takes a list of numbers, or float32 bytes in base64. */
export function readVector(given: unknown): Float32Array {
  const bytes = typeof given === "string" ? fromBase64Field(given, "vector") : vectorBytes(given as number[], "vector");
  if (bytes.length % 4 !== 0) throw invalid("vector must hold whole float32 values");
  const vector = floatsIn(bytes);
  if (vector.length === 0 || vector.length > LIMITS.vectorDimensions)
    throw invalid(`vector must have from 1 to ${LIMITS.vectorDimensions} dimensions, not ${vector.length}`);
  return vector;
}

/** Throws unless the vector can stand beside the collection's. */
export function checkVector(
  vector: Float32Array,
  model: string | null | undefined,
  settings: CollectionSettings,
): void {
  if (model != null && model !== settings.model) {
    const own = settings.model === null ? "names no model" : `holds vectors of ${quote(settings.model)}`;
    throw invalid(`the model is ${quote(model)}, but the collection ${own}`);
  }
  if (vector.length !== settings.dimensions)
    throw invalid(`vector has ${vector.length} dimensions, but the collection has ${settings.dimensions}`);
  const length = Math.sqrt(dot(vector, vector));
  if (!Number.isFinite(length))
    throw invalid(`vector[${vector.findIndex((value) => !Number.isFinite(value))}] is not a finite float32`);
  if (length > LONGEST) throw invalid(`vector is longer than ${LONGEST.toExponential()}; scale it down`);
  if (length < SHORTEST && settings.metric === "cosine")
    throw invalid("vector is zero, or nearly, so it has no direction for the cosine metric");
}

function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] as number) * (b[i] as number);
  return sum;
}

/** Scores the vector at an offset. Doubles summed in order give the same score on every machine, as replay needs. */
export type Scorer = (vectors: Float32Array, offset: number) => number;

export function scorerFor(query: Float32Array, metric: CollectionSettings["metric"]): Scorer {
  if (metric === "euclidean") {
    return (vectors, offset) => {
      let sum = 0;
      for (let i = 0; i < query.length; i++) {
        const gap = (query[i] as number) - (vectors[offset + i] as number);
        sum += gap * gap;
      }
      return Math.sqrt(sum);
    };
  }
  const querySquares = dot(query, query);
  return (vectors, offset) => {
    let product = 0;
    let squares = 0;
    for (let i = 0; i < query.length; i++) {
      const value = vectors[offset + i] as number;
      product += (query[i] as number) * value;
      squares += value * value;
    }
    return Math.max(-1, Math.min(1, product / Math.sqrt(squares * querySquares) || 0));
  };
}

/** Puts where the input stood before a complaint about it. */
export function at<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ThreadsealError ? new ThreadsealError(error.code, `${place}: ${error.message}`) : error;
  }
}

export function placeOf(line: unknown, position: number): string {
  return typeof line === "number" ? `Line ${line}` : `vectors[${position}]`;
}
