// What each route answers. Only the OpenAPI document needs these at run time, so a function does not build them as it starts.
import * as z from "zod";
import * as results from "../shared/ledger/results.ts";
import { seal } from "../shared/proof/seal.ts";
import { artifact, artifactReceipt, blobInfo } from "../shared/records/artifact.ts";
import { batchResult, stepsResult } from "../shared/records/batch.ts";
import { branch } from "../shared/records/branch.ts";
import { execution } from "../shared/records/execution.ts";
import { count, hash, text, uuid } from "../shared/records/fields.ts";
import { revision } from "../shared/records/revision.ts";
import * as vectors from "../shared/records/vectors.ts";
import type { RouteName } from "./routes.ts";

const artifactVerdict = z.object({ bundleHash: hash, verified: z.boolean() });
const uploadPlan = z.object({ uploadId: uuid, partSize: count, urls: z.array(text) });
const revisionPage = results.pageOf(revision);

export const outputs = {
  captureArtifact: artifactReceipt,
  getArtifact: artifact,
  verifyArtifact: artifactVerdict,
  getArtifactByPath: artifact,
  verifyArtifactByPath: artifactVerdict,
  captureBlob: artifactReceipt,
  startUpload: uploadPlan,
  renewUpload: uploadPlan,
  captureUpload: results.job,
  locateBlob: blobInfo.extend({ url: text }),
  encodeAvj: z.object({ avj: text, width: count, height: count }),
  decodeAvj: z.object({
    png: text,
    width: count,
    height: count,
    altText: z.string(),
    textEmbedding: z.array(z.number().nullable()),
    imageEmbedding: z.array(z.number().nullable()),
  }),
  createRevision: z.object({ revisionHash: hash, revision }),
  listRevisions: revisionPage,
  listRevisionsByTime: revisionPage,
  listTimeline: revisionPage,
  getRevision: revision,
  listAncestry: revisionPage,
  listChildren: revisionPage,
  diffRevisions: results.revisionDiff,
  moveBranch: branch,
  listBranches: results.pageOf(branch),
  getBranch: branch,
  listPackages: results.pageOf(results.packageInfo),
  listEntries: results.pageOf(results.logItem),
  resolveName: results.resolved,
  recordExecution: z.object({ executionId: uuid, resultHash: hash, execution }),
  listExecutions: results.pageOf(execution),
  getExecution: execution,
  commitBatch: batchResult,
  commitSteps: stepsResult,
  replayExecution: results.replayResult,
  getSeal: seal,
  proveInclusion: results.inclusionProof,
  proveConsistency: results.consistencyProof,
  getKeys: z.object({ storeId: text, keys: z.array(results.keyInfo) }),
  sealNow: seal,
  startExport: results.job,
  startImport: results.job,
  startAudit: results.job,
  startReplay: results.job,
  startErasure: results.job,
  setHold: results.hold,
  getHold: results.hold,
  startRepair: results.job,
  setReplicaOf: z.object({ storeId: text }),
  getReplicaStatus: results.replicaStatus,
  exportZip: z.object({ zipPath: text, manifest: results.shadowManifest, leftOut: z.array(text) }),
  verifyZip: results.shadowManifest.extend({ ok: z.literal(true), matches: z.literal(true) }),
  importZip: results.shadowManifest.extend({ ok: z.literal(true) }),
  getJob: results.job,
  addVectors: vectors.addResult(),
  addUploadedVectors: results.job,
  getVector: vectors.storedVector(),
  searchVectors: vectors.searchResult(),
  recordVectorSearch: vectors.searchResult(),
  replayVectorSearch: vectors.searchResult(),
  listCollections: results.pageOf(vectors.collectionInfo()),
  getCollectionStats: vectors.collectionStats(),
  startIndexing: results.job,
  startVectorErasure: results.job,
  health: z.object({ status: z.literal("ok") }),
  getOpenApi: z.record(z.string(), z.unknown()),
  listTrustedKeys: z.object({ keys: z.array(results.trustedKey) }),
  trustKeys: z.object({ keys: z.array(results.trustedKey) }),
  distrustKey: results.keyInfo,
  createToken: results.tokenInfo.extend({ token: text }),
  listTokens: results.pageOf(results.tokenInfo),
  revokeToken: results.tokenInfo,
} satisfies Record<RouteName, z.ZodType>;

export type RouteOutput<Name extends RouteName> = z.output<(typeof outputs)[Name]>;
