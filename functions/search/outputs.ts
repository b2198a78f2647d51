import type * as z from "zod";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { job } from "../../shared/ledger/jobs/results.ts";
import * as vectors from "../../shared/records/vectors.ts";
import type { searchRoutes } from "./routes.ts";

export const searchOutputs = {
  addVectors: vectors.addResult(),
  addUploadedVectors: job,
  getVector: vectors.storedVector(),
  searchVectors: vectors.searchResult(),
  recordVectorSearch: vectors.searchResult(),
  replayVectorSearch: vectors.searchResult(),
  listCollections: pageOf(vectors.collectionInfo()),
  getCollectionStats: vectors.collectionStats(),
  startIndexing: job,
  startVectorErasure: job,
} satisfies Record<keyof typeof searchRoutes, z.ZodType>;
