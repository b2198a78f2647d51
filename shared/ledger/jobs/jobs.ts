// The life of a job in the table. What each kind of job does is in job-work.ts.

import { randomUUID } from "node:crypto";
import { sleep } from "../../base/async.ts";
import { type ErrorCode, ThreadsealError } from "../../base/errors.ts";
import { uuidOf } from "../../records/execution.ts";
import type { Item } from "../../storage/table.ts";
import type { AuditRequest } from "../audit/audit.ts";
import { type Caller, hasScope, mayUseAll } from "../core/caller.ts";
import { blobKey, itemKey, itemValue, jsonItem } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import type { VectorRequest } from "../core/vector-requests.ts";
import type { EraseRequest } from "../erasure/request.ts";
import type { RuleChange } from "../erasure/retention.ts";
import type { ExportRequest } from "../export/selection.ts";
import type { ImportOptions } from "../import/import.ts";
import type { UploadedBlob } from "../recording/uploads.ts";
import type { Submitted } from "../replay/replay.ts";
import type { Job } from "./results.ts";

const KEPT_SECONDS = 7 * 24 * 3600;
const STALLED_MS = 45_000;

export type JobRequest =
  | VectorRequest
  | ({ kind: "blob" } & UploadedBlob)
  | ({ kind: "export"; format?: "tseal" | "maif" | "shadow-zip" } & ExportRequest)
  /** What a replica owes its source. The first release named an artifact here too. */
  | { kind: "erase"; packageId: string; erasures: { bundleHash: string; reason: string }[] }
  | ({ kind: "erase" } & EraseRequest)
  | ({ kind: "retention" } & RuleChange)
  | { kind: "expiry"; packageId?: string }
  | { kind: "inventory" }
  | { kind: "anchor" }
  | { kind: "repair"; packageId: string; uploadId: string }
  | ({ kind: "migration" } & (
      | { step: "export"; rootRevisionHash: string }
      | { step: "verify" | "import"; zipPath: string }
    ))
  | ({ kind: "import"; uploadId: string; packageId?: string } & ImportOptions)
  | ({ kind: "replay"; executionId: string } & Submitted)
  | ({ kind: "audit" } & AuditRequest);

/** A job item's value. */
export interface StoredJob {
  job: Job;
  request: JobRequest;
  caller: Caller;
  /** Turns that began and were never heard of again, since the job last got further. */
  runs: number;
  /** Passing faults in that time. */
  faults?: number;
  /** Whether any turn has ended without saving. */
  hasBroken?: boolean;
  /** The hash of the position that it saved last. */
  position?: string;
  /** What it has come to, while its upload is being removed. */
  outcome?: Partial<Job>;
  /** When its latest message should reach a worker, in milliseconds since 1970. */
  dueAt?: number;
  /** Until this time, in milliseconds since 1970, the job belongs to the process that is running it. */
  leaseUntil: number;
  /** Tells that process from any other. */
  holder?: string;
}

export function isOver({ state }: Job): boolean {
  return state === "succeeded" || state === "failed";
}

export function jobItem(stored: StoredJob): Item {
  return {
    ...jsonItem(itemKey.job(stored.job.jobId), stored),
    expiresAt: Math.floor(Date.now() / 1000) + KEPT_SECONDS,
  };
}

/** Requests of one caller that give the same `occasion` share one job. */
export async function startJob(store: Store, caller: Caller, request: JobRequest, occasion?: unknown): Promise<Job> {
  // An upload is good for one job, so a repeat of the request that names it must find that job, not start another.
  const identity = "uploadId" in request ? request : occasion;
  const jobId = identity === undefined ? randomUUID() : uuidOf([store.id, caller.name, identity]);
  const job: Job = { jobId, kind: request.kind, state: "queued", createdAt: store.now() };
  const put = jobItem({ job, request, caller, runs: 0, leaseUntil: 0, dueAt: Date.now() });
  const held =
    (await store.table.commit([{ put, if: "absent" }])).length > 0 ? await getJob(store, caller, jobId) : job;
  if (held.state === "queued") await send(store, jobId, request);
  return held;
}

function send(store: Store, jobId: string, request: JobRequest): Promise<void> {
  const erases =
    ["erase", "retention", "expiry"].includes(request.kind) || (request.kind === "vectors" && request.step === "erase");
  return store.queue.send(jobId, { erases });
}

/** SQS hides the message of a job that was throttled or crashed for a quarter of an hour, so this sends another. */
async function reviveIfStalled(store: Store, item: Item, stored: StoredJob): Promise<void> {
  const [{ job, request, leaseUntil, dueAt = 0 }, now] = [stored, Date.now()];
  if (isOver(job) || now <= leaseUntil || now <= dueAt + STALLED_MS) return;
  const failed = await store.table.commit([{ put: jobItem({ ...stored, dueAt: now }), if: { value: item.value } }]);
  if (failed.length === 0) await send(store, job.jobId, request);
}

/** A job shows only to whoever started it, and to an admin of the whole store. */
export async function getJob(store: Store, caller: Caller, jobId: string): Promise<Job> {
  const item = await store.table.get(itemKey.job(jobId.toLowerCase()));
  const stored = item && itemValue<StoredJob>(item);
  if (!item || !stored || (stored.caller.name !== caller.name && !(hasScope(caller, "admin") && mayUseAll(caller)))) {
    throw new ThreadsealError("ERR_NOT_FOUND", `There is no job ${jobId}`);
  }
  await reviveIfStalled(store, item, stored);
  const { job, request } = stored;
  if (job.state !== "succeeded" || (request.kind !== "export" && request.kind !== "inventory")) return job;
  const key = request.kind === "export" ? blobKey.export(request, job.jobId) : blobKey.inventory(job.jobId);
  return { ...job, downloadUrl: await store.blobs.downloadUrl(key) };
}

/** Inside the gateway's 30 seconds. */
const WAIT_MS = 25_000;

/** Runs a job for a route that must answer with its result. */
export async function awaitJob<Result>(store: Store, caller: Caller, request: JobRequest): Promise<Result> {
  const { jobId } = await startJob(store, caller, request);
  for (let [wait, deadline] = [2, Date.now() + WAIT_MS]; Date.now() < deadline; wait = Math.min(250, wait * 1.5)) {
    await sleep(wait);
    const { state, result, error } = await getJob(store, caller, jobId);
    if (state === "succeeded") return result as Result;
    if (error) throw new ThreadsealError(error.code as ErrorCode, error.message);
  }
  throw new ThreadsealError("ERR_UNAVAILABLE", `The work goes on as the job ${jobId}; follow it at /jobs/${jobId}`, {
    details: { jobId },
  });
}
