// The public surface of the `threadseal` package. Whatever is named here must keep working.
export { type ErrorCode, ThreadsealError } from "../../shared/base/errors.ts";
export type { AnchorTrust } from "../../shared/codec/history/judge-anchors.ts";
export type { OriginReport } from "../../shared/codec/history/origin-report.ts";
export { type Verification, verifyContainer } from "../../shared/codec/history/verify.ts";
export type { KeyInfo, TokenInfo, TrustedKey } from "../../shared/ledger/access/results.ts";
export type { AnchorStatus } from "../../shared/ledger/anchoring/results.ts";
export type { AuditResult, RepairResult } from "../../shared/ledger/audit/results.ts";
export type { Page } from "../../shared/ledger/core/paging.ts";
export type { Progress } from "../../shared/ledger/core/progress.ts";
export type { EraseResult, ExpiryResult, Hold, Retention, RetentionRule } from "../../shared/ledger/erasure/results.ts";
export type { ExportResult, ZipResult } from "../../shared/ledger/export/results.ts";
export type { ImportResult, ReplicaStatus } from "../../shared/ledger/import/results.ts";
export type { LogItem, PackageInfo, Resolved, RevisionDiff } from "../../shared/ledger/reading/results.ts";
export type { ReplayResult } from "../../shared/ledger/replay/results.ts";
export type { ConsistencyProof, InclusionProof } from "../../shared/ledger/sealing/results.ts";
export type { Seal } from "../../shared/proof/seal.ts";
export type { Artifact, ArtifactInput, ArtifactReceipt } from "../../shared/records/artifact.ts";
export type { BatchInput, BatchResult, StepsInput, StepsResult } from "../../shared/records/batch.ts";
export type { Branch, BranchInput } from "../../shared/records/branch.ts";
export type { Difference } from "../../shared/records/diff.ts";
export type { Entry } from "../../shared/records/entry.ts";
export type { Execution, ExecutionInput, ReplayInput } from "../../shared/records/execution.ts";
export type { Reference } from "../../shared/records/fields.ts";
export type { Json } from "../../shared/records/json.ts";
export type { Revision, RevisionInput } from "../../shared/records/revision.ts";
export type {
  AddVectorsResult,
  CollectionInfo,
  CollectionSettings,
  CollectionStats,
  StoredVector,
  VectorMatch,
  VectorSearchResult,
} from "../../shared/records/vectors.ts";
export type {
  CallMessages,
  MessageDiff,
  ModelUsage,
  RunDetail,
  RunInfo,
  RunStep,
  SearchMatch,
} from "../../shared/runs/shapes.ts";
export { createEmbedder } from "../embedders/create-embedder.ts";
export type { Embedder } from "../embedders/embedder.ts";
export {
  type RecordOptions,
  type ReplayOptions,
  type Run,
  type RunSummary,
  recordRun,
  replayRun,
} from "../recorder/run.ts";
export { step } from "../recorder/surrounding-run.ts";
export type { Anchors } from "./anchors.ts";
export type { Client } from "./client.ts";
export { type ConnectOptions, connect } from "./connect.ts";
export type { Content } from "./content.ts";
export type { EraseOptions, ErasureResult } from "./erasing.ts";
export { paginate } from "./paging.ts";
export { pinSeal } from "./pin.ts";
export type { RetentionRules } from "./retention.ts";
export type { Runs } from "./runs.ts";
export type { VectorInput } from "./send-vectors.ts";
export { checkReplica, type SyncedPackage, sync } from "./sync.ts";
export type { VectorQuery, Vectors } from "./vectors.ts";
