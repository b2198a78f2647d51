import { randomUUID } from "node:crypto";
import { collect } from "../../base/bytes.ts";
import { ERROR_STATUS, ThreadsealError } from "../../base/errors.ts";
import { sha256Hex, toUtf8 } from "../../base/platform.ts";
import type { Difference } from "../../records/diff.ts";
import type { Item } from "../../storage/table.ts";
import { asFailure } from "../core/failure.ts";
import { blobKey, itemKey, itemValue } from "../core/layout.ts";
import type { Progress } from "../core/progress.ts";
import type { Store } from "../core/store.ts";
import { OutOfTime, type Turn, timedTurn, unbroken } from "../core/turn.ts";
import { isOver, jobItem, type StoredJob } from "./jobs.ts";
import type { Job } from "./results.ts";

const HEARTBEAT_MS = 500;
const LEASE_MS = 60_000;
/** A job that kills its process this often, and gets no further, will not do better next time. */
const MOST_RUNS = 5;
/** The waits between this many tries come to about half an hour. */
const MOST_FAULTS = 14;
const LONGEST_WAIT_SECONDS = 300;

export interface RunOptions {
  onFault(failure: ThreadsealError): void;
  /**
   * When to stop and save, in milliseconds since 1970. A host that gives it also brings the job back, so a passing
   * fault is then tried again. In a folder there is no limit, and a full disk does not pass by itself.
   */
  endsAt?: number;
}

/** Gives a job one turn. Unless the job is then over, gives the seconds after which it wants another. */
export async function runJob(store: Store, jobId: string, options: RunOptions): Promise<number | undefined> {
  const item = await store.table.get(itemKey.job(jobId));
  const stored = item && itemValue<StoredJob>(item);
  if (!item || !stored || isOver(stored.job)) return undefined;
  const lease = new Lease(store, item);
  const isMine = stored.leaseUntil <= Date.now() && (await lease.save({ runs: stored.runs + 1 }, { state: "running" }));
  if (!isMine) return LEASE_MS / 1000;

  const outcome = stored.outcome ?? (await takeTurn(store, stored, lease, options));
  if (typeof outcome === "number") return outcome;
  if ("uploadId" in stored.request) {
    // Once its upload is gone the job cannot run again, so the outcome is kept first.
    if (!(await lease.save({ outcome }))) return LEASE_MS / 1000;
    // Staging expires within a day, should this fail.
    await store.blobs
      .pin(blobKey.upload(stored.request.uploadId.toLowerCase()))
      .then((upload) => upload?.discard())
      .catch((error: unknown) => options.onFault(asFailure(error)));
  }
  return (await lease.save({ outcome: undefined }, { ...outcome, progress: undefined })) ? undefined : LEASE_MS / 1000;
}

/** A job's item, while this process runs it. Its writes go one after another, each on condition of the one before. */
class Lease {
  stored: StoredJob;
  readonly #store: Store;
  readonly #holder = randomUUID();
  #value: string;
  #last: Promise<unknown> = Promise.resolve();

  constructor(store: Store, item: Item) {
    this.stored = itemValue<StoredJob>(item);
    this.#store = store;
    this.#value = item.value;
  }

  /** False if another process has the job now. */
  save(change: Partial<StoredJob>, shown: Partial<Job> = {}): Promise<boolean> {
    const saved = this.#last.then(async () => {
      const job = { ...this.stored.job, ...shown, updatedAt: this.#store.now() };
      const next = { ...this.stored, leaseUntil: Date.now() + LEASE_MS, ...change, job, holder: this.#holder };
      const [put, { table }] = [jobItem(next), this.#store];
      while ((await table.commit([{ put, if: { value: this.#value } }])).length > 0) {
        // It may be ours still: an earlier write's answer was lost, or a caller took the job for stalled.
        const item = await table.get(put);
        if (!item || itemValue<StoredJob>(item).holder !== this.#holder) return false;
        this.#value = item.value;
      }
      [this.stored, this.#value] = [next, put.value];
      return true;
    });
    this.#last = saved.catch(() => {});
    return saved;
  }
}

/** Gives the job's outcome, or the seconds until its next turn. */
async function takeTurn(
  store: Store,
  stored: StoredJob,
  lease: Lease,
  options: RunOptions,
): Promise<Partial<Job> | number> {
  if (stored.runs >= MOST_RUNS)
    return failed(new ThreadsealError("ERR_UNAVAILABLE", `The job was interrupted ${MOST_RUNS} times`), options);
  let progress: Progress | undefined;
  let isBeating = false;
  const heartbeat = setInterval(async () => {
    if (isBeating) return;
    isBeating = true;
    // A missed beat costs only a stale progress figure.
    await lease.save({}, { progress }).catch(() => {});
    isBeating = false;
  }, HEARTBEAT_MS);
  const report = (latest: Progress): void => {
    progress = latest;
  };
  async function work(): Promise<Job["result"]> {
    // Loaded on demand, since most commands run no job and the zip library is large.
    const { perform } = await import("./job-work.ts");
    const { endsAt } = options;
    return perform(store, stored, endsAt ? await resumed(store, stored, lease, endsAt, report) : unbroken(report));
  }
  async function release(seconds: number, change: Partial<StoredJob>, shown: Partial<Job>): Promise<number> {
    await lease.save({ ...change, runs: 0, leaseUntil: 0, dueAt: Date.now() + seconds * 1000 }, shown);
    return seconds;
  }

  try {
    return { state: "succeeded", result: await work().finally(() => clearInterval(heartbeat)) };
  } catch (error) {
    if (error instanceof OutOfTime) return release(0, {}, { progress });
    const [failure, { faults = 0 }] = [asFailure(error), lease.stored];
    if (!options.endsAt || failure.code !== "ERR_UNAVAILABLE" || faults >= MOST_FAULTS) return failed(failure, options);
    options.onFault(failure);
    const waiting = { done: 0, unit: "entries" as const, ...progress, phase: "Waiting to try again" };
    return release(
      Math.min(LONGEST_WAIT_SECONDS, 2 ** faults),
      { faults: faults + 1, hasBroken: true },
      { progress: waiting },
    );
  }
}

/** A position may outgrow an item, so it is a blob, which the item names by its hash. */
async function resumed(
  store: Store,
  { job, position: digest, runs, hasBroken }: StoredJob,
  lease: Lease,
  endsAt: number,
  report: Turn<never>["report"],
): Promise<Turn<unknown>> {
  const stream = digest && (await store.blobs.get(blobKey.position(digest)));
  const bytes = stream && (await collect(stream));
  const isRetry = hasBroken || runs > 0;
  return timedTurn({
    report,
    endsAt,
    position: bytes && sha256Hex(bytes) === digest ? JSON.parse(Buffer.from(bytes).toString()) : undefined,
    retryingSince: isRetry ? job.createdAt : undefined,
    async keep(position) {
      const saved = position === undefined ? undefined : toUtf8(JSON.stringify(position));
      const name = saved && sha256Hex(saved);
      if (saved && name) await store.blobs.put(blobKey.position(name), [saved]);
      // Only work that has got further is forgiven its earlier troubles.
      const forgiven = name ? { runs: 1, faults: 0 } : {};
      if (!(await lease.save({ position: name, hasBroken: isRetry, ...forgiven }))) throw new OutOfTime();
    },
  });
}

function failed(failure: ThreadsealError, { onFault }: RunOptions): Partial<Job> {
  if (ERROR_STATUS[failure.code] >= 500) onFault(failure);
  // A job outlives an erasure, and must fit one item, so it keeps where things differ but not their values.
  const differences = (failure.details?.differences as Difference[] | undefined)
    ?.slice(0, 50)
    .map(({ path, change, note }) => ({ path: path.slice(0, 500), change, note }));
  return {
    state: "failed",
    error: { code: failure.code, message: failure.message, details: differences ? { differences } : failure.details },
  };
}
