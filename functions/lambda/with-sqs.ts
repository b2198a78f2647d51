import { once } from "../../shared/base/async.ts";
import { SqsQueue } from "../../shared/storage/aws/sqs-queue.ts";
import type { Queue } from "../../shared/storage/storage.ts";
import { setting } from "./settings.ts";

const jobs = new SqsQueue(setting("THREADSEAL_JOB_QUEUE"));
const erasures = once(async () => new SqsQueue(setting("THREADSEAL_ERASE_QUEUE")));

/** Erasures have a queue of their own, because only its function may delete content. */
export const queue: Queue = { send: async (jobId, { erases }) => (erases ? await erasures() : jobs).send(jobId) };
