import type { Queue } from "../storage.ts";
import { queryAll, type Table } from "../table.ts";

const PARTITION = "queue";

/** Runs a job, and says whether it is over. If not, another process has it, and it stays queued. */
export type JobRunner = (jobId: string) => Promise<boolean>;

/** A queue in the table, so that jobs outlive a restart. Each job starts at once, in this process. */
export class TableQueue implements Queue {
  readonly #table: Table;
  readonly #run: JobRunner;
  readonly #onError: (error: unknown) => void;
  readonly #running = new Map<string, Promise<void>>();

  constructor(table: Table, run: JobRunner, onError: (error: unknown) => void) {
    this.#table = table;
    this.#run = run;
    this.#onError = onError;
  }

  async send(jobId: string): Promise<void> {
    await this.#table.commit([{ put: { pk: PARTITION, sk: jobId, value: "{}" } }]);
    this.#start(jobId);
  }

  /** Starts the jobs that an earlier process left behind. */
  async resume(): Promise<void> {
    for await (const { sk } of queryAll(this.#table, { pk: PARTITION })) this.#start(sk);
  }

  async idle(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running.values());
  }

  #start(jobId: string): void {
    if (this.#running.has(jobId)) return;
    const work = async (): Promise<void> => {
      if (await this.#run(jobId)) await this.#table.commit([{ delete: { pk: PARTITION, sk: jobId } }]);
    };
    this.#running.set(
      jobId,
      work()
        .catch(this.#onError)
        .finally(() => this.#running.delete(jobId)),
    );
  }
}
