import { once } from "../../shared/base/async.ts";
import { SqsQueue } from "../../shared/storage/aws/sqs-queue.ts";
import type { Queue } from "../../shared/storage/storage.ts";
import type { Later } from "../api/events.ts";
import { type Setting, setting } from "./settings.ts";

const jobs = once(async () => new SqsQueue(setting("THREADSEAL_JOB_QUEUE")));
const erasures = once(async () => new SqsQueue(setting("THREADSEAL_ERASE_QUEUE")));

/** Erasures have a queue of their own, because only its function may delete content. */
export const queue: Queue = { send: async (jobId, { erases }) => (await (erases ? erasures() : jobs())).send(jobId) };

/** For a function that takes the messages of this queue. */
export function laterOn(name: Setting): Later {
  const own = new SqsQueue(setting(name));
  return (message, delaySeconds) => own.send(message, delaySeconds);
}
