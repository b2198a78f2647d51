import type { AddVectorsResult, CollectionSettings, CollectionStats, IndexSettings } from "../../records/vectors.ts";

interface VectorJob<Step> {
  kind: "vectors";
  step: Step;
  packageId: string;
  collection: string;
}

/** A job's record outlives the erasure by a week, so it has only the hashes of the ids. */
export type VectorErasure = VectorJob<"erase"> & { idHashes: string[]; sources: string[]; reason: string };

export type VectorRequest =
  | (VectorJob<"add"> & Partial<CollectionSettings> & { uploadId: string })
  | (VectorJob<"index"> & Partial<IndexSettings>)
  | VectorJob<"catch-up">
  | VectorErasure;

export type VectorOutcome = AddVectorsResult | CollectionStats | { packageId: string; erased: string[] } | undefined;

export interface DerivedErasure {
  packageId: string;
  reason: string;
  /** The artifacts that they were made from; undefined for every vector. */
  sources: ReadonlySet<string> | undefined;
  /** The hashes of further ids, by the name that their collection was created under. */
  idHashes?: Record<string, string[]>;
  dryRun?: boolean;
}
