import { collect, counted, type Digest, expectSha256 } from "../../shared/base/bytes.ts";
import { defined, hasCode, ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import { toBase64 } from "../../shared/base/platform.ts";
import type { HeldUnderKey, KeyInfo, OwnKey, TokenInfo, TrustedKey } from "../../shared/ledger/access/results.ts";
import type { AuditResult, RepairResult } from "../../shared/ledger/audit/results.ts";
import type { Scope } from "../../shared/ledger/core/caller.ts";
import type { Page } from "../../shared/ledger/core/paging.ts";
import type { EraseResult, Hold } from "../../shared/ledger/erasure/results.ts";
import type { ExportResult, ZipResult } from "../../shared/ledger/export/results.ts";
import type { ImportResult, ReplicaStatus } from "../../shared/ledger/import/results.ts";
import type { Job } from "../../shared/ledger/jobs/results.ts";
import type { LogItem, PackageInfo, Resolved, RevisionDiff } from "../../shared/ledger/reading/results.ts";
import type { ReplayResult } from "../../shared/ledger/replay/results.ts";
import type { ConsistencyProof, HeldRoot, InclusionProof } from "../../shared/ledger/sealing/results.ts";
import type { Seal } from "../../shared/proof/seal.ts";
import { type Artifact, type ArtifactInput, type ArtifactReceipt, mediaType } from "../../shared/records/artifact.ts";
import type { BatchInput, BatchResult, StepsInput, StepsResult } from "../../shared/records/batch.ts";
import type { Branch, BranchInput } from "../../shared/records/branch.ts";
import type { Entry } from "../../shared/records/entry.ts";
import type { Execution, ExecutionInput, ReplayInput } from "../../shared/records/execution.ts";
import { packageName, validate } from "../../shared/records/fields.ts";
import type { RecordKind } from "../../shared/records/record.ts";
import type { Revision, RevisionInput } from "../../shared/records/revision.ts";
import { Anchors } from "./anchors.ts";
import { Api, type ProgressOptions } from "./api.ts";
import type { ContentCache } from "./cache.ts";
import { type Content, openContent, saveFile } from "./content.ts";
import type { EraseOptions, ErasureResult } from "./erasing.ts";
import type { LogOptions, PageOptions, SaveOptions, WriteOptions } from "./options.ts";
import { paginate } from "./paging.ts";
import { Reader } from "./reader.ts";
import { RetentionRules } from "./retention.ts";
import { Runs } from "./runs.ts";
import type { Transport } from "./transport.ts";
import { Vectors } from "./vectors.ts";

/** Up to this size a blob travels inside the request, well under Lambda's 6 MB. */
const INLINE_BLOB_BYTES = 3 * MiB;

/** A store, behind a URL or in a folder. Get one from `connect`. Every method throws `ThreadsealError`. */
export class Client {
  readonly runs: Runs;
  readonly retention: RetentionRules;
  readonly vectors: Vectors;
  readonly anchors: Anchors;
  readonly #api: Api;
  readonly #stores: Api[];
  readonly #reader: Reader;

  /** @internal */
  constructor(transport: Transport, replicas: Transport[] = [], cache?: ContentCache) {
    this.#api = new Api(transport);
    this.#stores = [this.#api, ...replicas.map((replica) => new Api(replica))];
    this.#reader = new Reader(this.#stores, cache);
    this.runs = new Runs(this.#api);
    this.retention = new RetentionRules(this.#api);
    this.anchors = new Anchors(this.#api);
    this.vectors = new Vectors(this.#api, (job, options) => this.#finishErasure(job, options));
  }

  /** @internal */
  get api(): Api {
    return this.#api;
  }

  captureArtifact(artifact: ArtifactInput): Promise<ArtifactReceipt> {
    return this.#api.call("captureArtifact", artifact);
  }

  /** Stores exact bytes. Large content is streamed, and sent directly to storage. */
  async captureBlob(
    packageId: string,
    content: Content,
    options: ProgressOptions & { mediaType?: string } = {},
  ): Promise<ArtifactReceipt> {
    const blob = {
      packageId: validate(packageName, packageId, "packageId"),
      mediaType: validate(mediaType, options.mediaType ?? "application/octet-stream", "mediaType"),
    };
    const { size, read } = await openContent(content);
    if (size <= INLINE_BLOB_BYTES)
      return this.#api.call("captureBlob", { ...blob, base64: toBase64(await collect(read())) });
    const job = await this.#api.call("captureUpload", { ...blob, uploadId: await this.#api.upload(content, options) });
    return (await this.#api.finish<ArtifactReceipt>(job, options)).result;
  }

  getArtifact(packageId: string, bundleHash: string): Promise<Artifact> {
    return this.#reader.artifact(packageId, bundleHash);
  }

  /** Has the store rehash an artifact. */
  async verifyArtifact(packageId: string, bundleHash: string): Promise<boolean> {
    return (await this.#api.call("verifyArtifact", { packageId, bundleHash })).verified;
  }

  /** Streams a blob's bytes. The stream ends in an error if they miss their hash. */
  readBlob(packageId: string, bundleHash: string): AsyncGenerator<Uint8Array> {
    return this.#reader.blob(packageId, bundleHash);
  }

  async createRevision(revision: RevisionInput): Promise<Revision> {
    return (await this.#api.call("createRevision", revision)).revision;
  }

  getRevision(revisionHash: string): Promise<Revision> {
    return this.#reader.revision(revisionHash);
  }

  /** In log order. */
  listRevisions(packageId: string, options: LogOptions = {}): Promise<Page<Revision>> {
    return this.#api.call("listRevisions", { ...options, packageId });
  }

  /** The revision itself, its parent, and so on to the root. */
  listAncestry(revisionHash: string, options: PageOptions = {}): Promise<Page<Revision>> {
    return this.#reader.call("listAncestry", { ...options, revisionHash });
  }

  listChildren(revisionHash: string, options: PageOptions = {}): Promise<Page<Revision>> {
    return this.#api.call("listChildren", { ...options, revisionHash });
  }

  diffRevisions(from: string, to: string): Promise<RevisionDiff> {
    return this.#reader.call("diffRevisions", { from, to });
  }

  /** Throws `ERR_BRANCH_CONFLICT` unless the branch is at `expected`, or at `revisionHash` already. */
  moveBranch(move: BranchInput): Promise<Branch> {
    return this.#api.call("moveBranch", move);
  }

  getBranch(packageId: string, name: string): Promise<Branch> {
    return this.#reader.call("getBranch", { packageId, name });
  }

  listBranches(packageId: string, options: PageOptions = {}): Promise<Page<Branch>> {
    return this.#reader.call("listBranches", { ...options, packageId });
  }

  async recordExecution(execution: ExecutionInput, { idempotencyKey }: WriteOptions = {}): Promise<Execution> {
    return (await this.#api.call("recordExecution", execution, idempotencyKey)).execution;
  }

  getExecution(executionId: string): Promise<Execution> {
    return this.#reader.call("getExecution", { executionId });
  }

  listExecutions(packageId: string, options: LogOptions = {}): Promise<Page<Execution>> {
    return this.#api.call("listExecutions", { ...options, packageId });
  }

  /**
   * Holds a run against the record, and the record against the log. Fields that `run` leaves out are
   * taken from the record. On a mismatch it throws, with `details.differences`.
   */
  async replayExecution(executionId: string, run: Partial<ReplayInput> = {}): Promise<ReplayResult> {
    const { promptHash, parameters, inputArtifacts, outputArtifacts, status } = await this.getExecution(executionId);
    const given = Object.fromEntries(Object.entries(run).filter(([, value]) => value !== undefined));
    const input = {
      promptHash,
      parameters,
      inputArtifacts,
      outputArtifacts,
      status,
      ...given,
      executionId,
    };
    return this.#api.call("replayExecution", input).catch(async (error: unknown) => {
      if (!hasCode(error, "ERR_TOO_LARGE")) throw error;
      return (await this.#api.finish<ReplayResult>(await this.#api.call("startReplay", input), {})).result;
    });
  }

  /** Commits a whole agent step in one request, all or nothing. */
  commitBatch(batch: BatchInput, { idempotencyKey }: WriteOptions = {}): Promise<BatchResult> {
    return this.#api.call("commitBatch", batch, idempotencyKey);
  }

  /** Commits several steps in one request, all or nothing. A store that is too old for that throws `ERR_NOT_FOUND`. */
  commitSteps(steps: StepsInput, { idempotencyKey }: WriteOptions = {}): Promise<StepsResult> {
    return this.#api.call("commitSteps", steps, idempotencyKey);
  }

  listPackages(options: PageOptions = {}): Promise<Page<PackageInfo>> {
    return this.#reader.call("listPackages", options);
  }

  listEntries(packageId: string, options: LogOptions & { kind?: Entry["kind"] } = {}): Promise<Page<LogItem>> {
    return this.#api.call("listEntries", { ...options, packageId });
  }

  /** Finds a record by the start of its hash or id, or, given `packageId`, a revision by its branch. */
  resolveName(name: string, options: { packageId?: string; kind?: RecordKind } = {}): Promise<Resolved> {
    return this.#reader.call("resolveName", { ...options, name });
  }

  /** Seals the package at once, without waiting for the store to. */
  seal(packageId: string): Promise<Seal> {
    return this.#api.call("sealNow", { packageId });
  }

  getSeal(packageId: string): Promise<Seal> {
    return this.#api.call("getSeal", { packageId });
  }

  proveInclusion(packageId: string, index: number): Promise<InclusionProof> {
    return this.#api.call("proveInclusion", { packageId, index });
  }

  proveConsistency(packageId: string, oldSize: number): Promise<ConsistencyProof> {
    return this.#api.call("proveConsistency", { packageId, oldSize });
  }

  /** What the store holds of the log that a seal is for, and its root where the two overlap. */
  getHeldLog(packageId: string, { origin, size }: Pick<Seal, "origin" | "size">): Promise<HeldRoot> {
    return this.#api.call("getHeldLog", { packageId, origin, size });
  }

  /** The store's id and public keys, the current one first. */
  getKeys(): Promise<{ storeId: string; keys: OwnKey[] }> {
    return this.#api.call("getKeys", {});
  }

  async listTrustedKeys(): Promise<TrustedKey[]> {
    return (await this.#api.call("listTrustedKeys", {})).keys;
  }

  /** Trusts each public key in a text, such as the output of `threadseal key`. */
  async trustKeys(key: string, options: { name?: string; prefixes?: string[] } = {}): Promise<TrustedKey[]> {
    return (await this.#api.call("trustKeys", { ...options, key })).keys;
  }

  /** The store also stops vouching for what it imported under the key. A key that is on no list needs `publicKey`. */
  distrustKey(fingerprint: string, { publicKey }: { publicKey?: string } = {}): Promise<KeyInfo> {
    return this.#api.call("distrustKey", { fingerprint, publicKey });
  }

  listHeldUnderKey(fingerprint: string, options: PageOptions = {}): Promise<Page<HeldUnderKey>> {
    return this.#api.call("listHeldUnderKey", { ...options, fingerprint });
  }

  /** Only this answer holds the token itself. */
  createToken(token: {
    name: string;
    scope: Scope;
    prefixes?: string[];
    expiresAt?: string;
  }): Promise<TokenInfo & { token: string }> {
    return this.#api.call("createToken", token);
  }

  listTokens(options: PageOptions = {}): Promise<Page<TokenInfo>> {
    return this.#api.call("listTokens", options);
  }

  revokeToken(tokenId: string): Promise<TokenInfo> {
    return this.#api.call("revokeToken", { tokenId });
  }

  /** Seals a package and saves it as a container: all of it, one revision's closure, or what is new since a seal. */
  exportPackage(
    packageId: string,
    path: string,
    options: SaveOptions & {
      format?: "tseal" | "maif";
      revisionHash?: string;
      since?: Pick<Seal, "size" | "rootHash">;
      /** Makes it a receipt, of the erasures in this stretch of the log. An erasure's result has its `entries`. */
      erasures?: { start: number; end?: number };
      /** The id of a file from `exportInventory`, which ties this export to that backup. */
      inventory?: string;
    } = {},
  ): Promise<ExportResult> {
    const { format, revisionHash, since, erasures, inventory } = options;
    const request = { packageId, format, revisionHash, since, erasures, inventory };
    return this.#save(() => this.#api.call("startExport", request), path, options);
  }

  /** Saves the store's signed list of the packages that you may read, so that a backup cannot lose one unnoticed. */
  exportInventory(path: string, options: SaveOptions = {}): Promise<Digest> {
    return this.#save(() => this.#api.call("startInventory", {}), path, options);
  }

  /** Saves a revision's history as an unsigned Shadow Threads zip. */
  exportShadowZip(
    packageId: string,
    revisionHash: string,
    path: string,
    options: SaveOptions = {},
  ): Promise<ZipResult> {
    return this.#save(
      () => this.#api.call("startExport", { packageId, revisionHash, format: "shadow-zip" }),
      path,
      options,
    );
  }

  /** The file appears only when it is complete. */
  async #save<Result extends Digest>(start: () => Promise<Job>, path: string, options: SaveOptions): Promise<Result> {
    const api = this.#api;
    let result: Result | undefined;
    // A generator starts only once the file is open, so a path that cannot be written fails before any work.
    async function* container(): AsyncGenerator<Uint8Array> {
      const job = await api.finish<Result>(await start(), options);
      const { size, sha256 } = job.result;
      const saving = (done: number): void =>
        options.onProgress?.({ phase: "Saving", done, total: size, unit: "bytes" });
      const mismatch = (): Error =>
        new ThreadsealError("ERR_UNAVAILABLE", "The export changed on its way here; try again");
      const locate = async () => defined((await api.call("getJob", { jobId: job.jobId })).downloadUrl);
      yield* expectSha256(counted(api.download(defined(job.downloadUrl), locate), saving), sha256, mismatch);
      result = job.result;
    }
    const { encryptTo } = options;
    await saveFile(path, encryptTo ? (await import("./age.ts")).encrypterFor(encryptTo)(container()) : container());
    return defined(result);
  }

  /**
   * Has the store verify a whole file, and only then keep it. `trust` adds keys for this import alone. A file that is
   * not history, such as a pack, becomes a revision of its blocks in `packageId`.
   */
  async importContainer(
    container: Content,
    options: ProgressOptions & { trust?: string[]; allowUntrusted?: boolean; packageId?: string } = {},
  ): Promise<ImportResult> {
    const { packageId, trust, allowUntrusted } = options;
    const job = await this.#api.call("startImport", {
      uploadId: await this.#api.upload(container, options),
      packageId,
      trust,
      allowUntrusted,
    });
    const { result } = await this.#api.finish<ImportResult>(job, options);
    if (result.erasureJobId)
      await this.#finishErasure(await this.#api.call("getJob", { jobId: result.erasureJobId }), options);
    return result;
  }

  /** Erases by content, by run, or all of a package. With `matching`, the text is gone only if `cannotErase` is empty. */
  async erase(packageId: string, options: EraseOptions): Promise<ErasureResult> {
    const result = await (await import("./erasing.ts")).eraseContent(this.#api, packageId, options);
    if (!options.dryRun) await this.#forgetErased(result);
    return result;
  }

  /** Removes an artifact's content for good, with the pieces that only it uses and any artifact that shares its bytes. The reason stays in the log. */
  async eraseArtifact(
    packageId: string,
    bundleHash: string,
    options: ProgressOptions & { reason: string },
  ): Promise<EraseResult> {
    return this.#finishErasure(
      await this.#api.call("startErasure", { packageId, bundleHash, reason: options.reason }),
      options,
    );
  }

  async #finishErasure(job: Job, options: ProgressOptions): Promise<EraseResult> {
    const { result } = await this.#api.finish<EraseResult>(job, options);
    await this.#forgetErased(result);
    return result;
  }

  async #forgetErased({ packageId, erased, entries }: EraseResult): Promise<void> {
    for (const bundleHash of erased) await this.#reader.forget(packageId, bundleHash);
    if (!entries || !this.#reader.hasCache) return;
    // A result lists only so many, and none of the vectors' artifacts.
    for await (const { index, entry } of paginate((cursor) =>
      this.listEntries(packageId, { kind: "erasure", order: "newest", limit: 500, cursor }),
    )) {
      if (index < entries.start) break;
      await this.#reader.forget(packageId, entry.id);
    }
  }

  /** A legal hold blocks every erasure in its package. */
  setHold(packageId: string, hold: { held: boolean; reason: string; follows?: boolean }): Promise<Hold> {
    return this.#api.call("setHold", { ...hold, packageId });
  }

  getHold(packageId: string): Promise<Hold> {
    return this.#api.call("getHold", { packageId });
  }

  /** Has this store follow another's erasures, when they are sealed under these keys. No keys stops that. */
  async setReplicaOf(storeId: string, publicKeys: string[]): Promise<void> {
    await this.#api.call("setReplicaOf", { storeId, publicKeys });
  }

  getReplicaStatus(packageId: string, storeId: string): Promise<ReplicaStatus> {
    return this.#api.call("getReplicaStatus", { packageId, storeId });
  }

  /** Restores damaged records and blobs from any export of the package. */
  async repairPackage(packageId: string, container: Content, options: ProgressOptions = {}): Promise<RepairResult> {
    const job = await this.#api.call("startRepair", {
      packageId,
      uploadId: await this.#api.upload(container, options),
    });
    return (await this.#api.finish<RepairResult>(job, options)).result;
  }

  /** Rechecks a package or the whole store. `against` lists seals kept elsewhere, which it must still extend. */
  async audit(
    options: ProgressOptions & { packageId?: string; against?: Pick<Seal, "origin" | "size" | "rootHash">[] } = {},
  ): Promise<AuditResult> {
    const against = options.against?.map(({ origin, size, rootHash }) => {
      return { packageId: decodeURIComponent(origin.split("/")[2] ?? ""), origin, size, rootHash };
    });
    const job = await this.#api.call("startAudit", { packageId: options.packageId, against });
    return (await this.#api.finish<AuditResult>(job, options)).result;
  }

  /** On a folder, this seals what the client wrote, and throws if it cannot. */
  async close(): Promise<void> {
    await Promise.all(this.#stores.map(({ transport }) => transport.close()));
  }
}
