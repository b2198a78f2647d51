import { ERROR_STATUS, ThreadsealError } from "../base/errors.ts";
import type { Difference } from "../records/diff.ts";
import { asFailure } from "./failure.ts";

import { jobItem, type StoredJob } from "./jobs.ts";
import { itemKey, itemValue } from "./layout.ts";
import type { Job, Progress } from "./results.ts";
import type { Store } from "./store.ts";

const HEARTBEAT_MS = 500;
const LEASE_MS = 60_000;
/** A job that kills its process this often will not do better next time. */
const MOST_RUNS = 5;

/**
 * Runs a job unless it is over or another process holds its lease, and says whether it is now over.
 * Every kind of job can start again from the top, so one whose process died is simply run again.
 */
export async function runJob(
  store: Store,
  jobId: string,
  onFault: (failure: ThreadsealError) => void,
): Promise<boolean> {
  const item = await store.table.get(itemKey.job(jobId));
  if (!item) return true;
  const stored = itemValue<StoredJob>(item);
  if (stored.job.state === "succeeded" || stored.job.state === "failed") return true;
  if (stored.leaseUntil > Date.now()) return false;

  let { value } = item;
  async function save(change: Partial<Job>): Promise<boolean> {
    const put = jobItem({
      ...stored,
      job: { ...stored.job, ...change },
      runs: stored.runs + 1,
      leaseUntil: Date.now() + LEASE_MS,
    });
    const failed = await store.table.commit([{ put, if: { value } }]);
    if (failed.length === 0) value = put.value;
    return failed.length === 0;
  }
  if (!(await save({ state: "running" }))) return false;

  let progress: Progress | undefined;
  let beating: Promise<unknown> | undefined;
  const heartbeat = setInterval(() => {
    // A missed beat costs only a stale progress figure.
    beating ??= save({ state: "running", progress })
      .catch(() => {})
      .finally(() => {
        beating = undefined;
      });
  }, HEARTBEAT_MS);

  let outcome: Partial<Job>;
  try {
    if (stored.runs >= MOST_RUNS)
      throw new ThreadsealError("ERR_UNAVAILABLE", `The job was interrupted ${MOST_RUNS} times`);
    // Loaded on demand, since most commands run no job and the zip library is large.
    const { perform } = await import("./job-work.ts");
    const result = await perform(store, stored, (latest) => {
      progress = latest;
    });
    outcome = { state: "succeeded", result };
  } catch (error) {
    const failure = asFailure(error);
    if (ERROR_STATUS[failure.code] >= 500) onFault(failure);
    // A job outlives an erasure, and must fit one item, so it keeps where things differ but not their values.
    const differences = (failure.details?.differences as Difference[] | undefined)
      ?.slice(0, 50)
      .map(({ path, change, note }) => ({ path: path.slice(0, 500), change, note }));
    outcome = {
      state: "failed",
      error: { code: failure.code, message: failure.message, details: differences ? { differences } : failure.details },
    };
  }
  clearInterval(heartbeat);
  await beating;
  return save(outcome);
}
