import * as z from "zod";
import { hash, uuid } from "../../shared/records/fields.ts";
import {
  collectionName,
  collectionSettings,
  indexSettings,
  searchInput,
  vectorId,
} from "../../shared/records/vectors.ts";
import { inPackage, paged, type Route, reason } from "../api/route.ts";

const inCollection = () => inPackage().extend({ collection: collectionName() });
const addition = () => inCollection().extend(collectionSettings().partial().shape);
const search = () => inCollection().extend(searchInput().shape);

export const searchRoutes = {
  addVectors: {
    function: "search",
    method: "POST",
    path: "/vectors",
    access: "write",
    summary: "Add vectors to a collection, all or none, and create it if need be.",
    input: () =>
      addition().extend({
        vectors: z.array(z.unknown()).meta({ description: "Each is {id, vector, metadata?, source?, model?}." }),
      }),
  },
  addUploadedVectors: {
    function: "search",
    method: "POST",
    path: "/vectors/uploaded",
    access: "write",
    summary: "Start a job that adds the vectors in an upload of JSON Lines, all or none.",
    input: () => addition().extend({ uploadId: uuid }),
  },
  getVector: {
    function: "search",
    method: "GET",
    path: "/vectors",
    access: "read",
    summary: "Read a vector by its id.",
    input: () => inCollection().extend({ id: vectorId() }),
  },
  searchVectors: {
    function: "search",
    method: "POST",
    path: "/vectors/search",
    access: "read",
    summary: "Find the k nearest vectors.",
    input: search,
  },
  recordVectorSearch: {
    function: "search",
    method: "POST",
    path: "/vectors/searches",
    access: "write",
    idempotent: true,
    summary: "Search, and record the query and its matches as an execution.",
    input: search,
  },
  replayVectorSearch: {
    function: "search",
    method: "POST",
    path: "/vectors/searches/{executionId}/replay",
    access: "read",
    summary: "Run a recorded search again on the collection as it was, and compare.",
    input: () => z.object({ executionId: uuid }),
  },
  listCollections: {
    function: "search",
    method: "GET",
    path: "/vectors/collections",
    access: "read",
    summary: "List a package's collections by name.",
    input: () => paged().extend(inPackage().shape),
  },
  getCollectionStats: {
    function: "search",
    method: "GET",
    path: "/vectors/stats",
    access: "read",
    summary: "Read a collection's settings and sizes, and the state of its index.",
    input: inCollection,
  },
  startIndexing: {
    function: "search",
    method: "POST",
    path: "/vectors/index",
    access: "write",
    summary: "Start a job that applies index settings, brings the index up to date and measures its recall.",
    input: () => inCollection().extend(indexSettings().partial().shape),
  },
  startVectorErasure: {
    function: "search",
    method: "POST",
    path: "/vectors/erasures",
    access: "admin",
    summary: "Start a job that removes vectors for good, by id or by source artifact.",
    input: () =>
      inCollection()
        .extend({
          ids: z.array(vectorId()).max(1000).default([]),
          sources: z.array(hash).max(1000).default([]),
          reason: reason(),
        })
        .refine(({ ids, sources }) => ids.length + sources.length > 0, "must name some ids or sources"),
  },
} as const satisfies Record<string, Route>;
