// Takes a run's writes to the store in order: together when they queue up, and to disk while the store is out of reach.
import { randomUUID } from "node:crypto";
import { once } from "../../shared/base/async.ts";
import { hasCode } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import { weightOf } from "../../shared/records/batch.ts";
import type { Client } from "../sdk/client.ts";
import { type ConnectOptions, connect } from "../sdk/connect.ts";
import { type Flushed, flush, keep, outboxFolder, send, type Write } from "./outbox.ts";

/** How long a store that failed is left alone, so that an outage does not slow each call. */
const REST_MS = 5000;
/** A character may take three bytes, and this keeps a group inside one request. */
const GROUP_CHARACTERS = MiB;

export interface Parcel extends Write {
  /** Those of its artifacts. */
  characters: number;
  /** Whether it may wait on disk, or else fails with the store. */
  mayWait: boolean;
}

interface Queued extends Parcel {
  resolve(): void;
  reject(error: unknown): void;
}

export class Delivery {
  readonly outbox: string;
  /** While it is set, this run has writes on disk, and later ones must queue behind them. */
  outage: { error: unknown; restUntil: number } | undefined;
  readonly #run = `${Date.now()}-${randomUUID()}`;
  readonly #client: () => Promise<Client>;
  readonly #queue: Queued[] = [];
  #opened: Client | undefined;
  #draining: Promise<void> | undefined;
  #kept = 0;
  #takesSteps = true;

  constructor(store: Pick<ConnectOptions, "data" | "url" | "token">) {
    this.outbox = outboxFolder(store);
    this.#client = once(async () => {
      this.#opened = await connect({ ...store, retries: 2 });
      return this.#opened;
    });
  }

  /** Resolves once the write is in the store or, if it may wait, on disk. */
  add(parcel: Parcel): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ ...parcel, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  /** Also sends what other runs left on disk. */
  async close(): Promise<Flushed> {
    await this.#draining;
    const flushed = await flush(this.outbox, this.#client);
    await this.#opened?.close();
    return flushed;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const group = this.#queue.splice(0, this.#groupSize());
      const isSent = group.length > 1 && (await this.#sendTogether(group));
      for (const each of group) await (isSent ? each.resolve() : this.#sendAlone(each).then(each.resolve, each.reject));
      // A store in a folder answers with no pause in which more calls could come.
      await new Promise(setImmediate);
    }
    this.#draining = undefined;
  }

  /** A group that fails is sent again one by one. A revision with no execution could not be, once its branch has moved on. */
  #groupSize(): number {
    if (this.outage || !this.#takesSteps) return 1;
    let [weight, characters] = [0, 0];
    const misfit = this.#queue.findIndex(({ batch, characters: more }) => {
      [weight, characters] = [weight + weightOf(batch), characters + more];
      return (batch.revision && !batch.execution) || weight > LIMITS.stepsWeight || characters > GROUP_CHARACTERS;
    });
    return misfit < 0 ? this.#queue.length : Math.max(1, misfit);
  }

  async #sendTogether(group: readonly Queued[]): Promise<boolean> {
    const steps = group.map(({ batch: { artifacts, revision, execution }, idempotencyKey }) => ({
      artifacts,
      revision,
      execution,
      idempotencyKey,
    }));
    const { packageId = "", branch } = (group.findLast(({ batch }) => batch.branch) ?? group[0])?.batch ?? {};
    try {
      await (await this.#client()).commitSteps({ packageId, steps, branch });
      return true;
    } catch (error) {
      if (hasCode(error, "ERR_NOT_FOUND")) this.#takesSteps = false;
      return false;
    }
  }

  async #sendAlone({ batch, idempotencyKey, mayWait }: Parcel): Promise<void> {
    if (this.outage && (!mayWait || Date.now() >= this.outage.restUntil)) {
      const { waiting, error } = await flush(this.outbox, this.#client, this.#run);
      this.outage = waiting > 0 ? { error, restUntil: Date.now() + REST_MS } : undefined;
    }
    try {
      if (this.outage) throw this.outage.error;
      await send(await this.#client(), { batch, idempotencyKey });
    } catch (error) {
      if (!mayWait) throw error;
      this.outage ??= { error, restUntil: Date.now() + REST_MS };
      await keep(this.outbox, this.#run, this.#kept++, { batch, idempotencyKey });
    }
  }
}
