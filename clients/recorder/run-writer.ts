// Commits a run's calls one after another, as a chain of revisions on a branch of its own.

import { randomUUID } from "node:crypto";
import { messageOf } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import { isToolCall, placementOf, RECORDER, STEP_PROVIDER } from "../../shared/calls/call.ts";
import {
  RUN_END_ROLE,
  RUN_END_SCHEMA,
  RUN_START_ROLE,
  RUN_START_SCHEMA,
  type RunCounts,
  type RunEnd,
  type RunEnding,
  type RunStart,
} from "../../shared/calls/run-marks.ts";
import type { Exchange, RawRequest } from "../../shared/capture/exchange.ts";
import { type Redactions, Redactor } from "../../shared/capture/redactor.ts";
import { type EncodedArtifact, encodeArtifact } from "../../shared/records/artifact.ts";
import type { ExecutionContent } from "../../shared/records/execution.ts";
import type { Reference } from "../../shared/records/fields.ts";
import { canonicalJson, type Json, parseJson } from "../../shared/records/json.ts";
import { encodeRevision } from "../../shared/records/revision.ts";
import type { ConnectOptions } from "../sdk/connect.ts";
import {
  CallEncoder,
  type CallRecord,
  type NewExecution,
  newExecution,
  type StepInput,
  type StepResult,
} from "./call-records.ts";
import { Delivery } from "./delivery.ts";
import type { Write } from "./outbox.ts";

/** A character takes up to three bytes, and a request ten MiB. */
const BATCH_CHARACTERS = 2 * MiB;

export interface WriterOptions {
  store: Pick<ConnectOptions, "data" | "url" | "token">;
  packageId: string;
  branch: string;
  redact?: Redactions;
  /** Credentials that no request will show, since the proxy adds them. */
  secrets?: string[];
  strict?: boolean;
}

export interface WriterSummary {
  recorded: number;
  /** Writes that wait on disk, of this run or of earlier ones. */
  waiting: number;
  /** Why they wait. */
  cause?: string;
  outbox: string;
  /** Whether the run has a start, in the store or on disk. */
  isStarted: boolean;
  counts: RunCounts;
  /** How many recorded calls went to each host. */
  hosts: Record<string, number>;
  /** As `Redactor.counts`. */
  redacted: Record<string, number>;
}

/** Each call resolves once its record is in the store or, unless `strict`, on disk. */
export interface CallSink {
  /** Under `strict`, a start that the store does not take is tried again before each later write. */
  start(start: RunStart): Promise<void>;
  /** Shows that the store takes writes, by storing a request or a step's input before the call is made. */
  admit(asked: RawRequest | StepInput): Promise<void>;
  call(exchange: Exchange): Promise<void>;
  step(step: StepResult): Promise<void>;
  /** Starts the chain on an earlier run's revision, with executions whose artifacts the store holds. */
  fork(parent: string | null, replayed: ExecutionContent[], start?: RunStart): Promise<void>;
  /** Marks the end too, given one. */
  close(ending?: RunEnding): Promise<WriterSummary>;
}

interface Link {
  named: Reference[];
  message: string;
  timestamp: string;
  execution?: NewExecution;
}

export class RunWriter implements CallSink {
  readonly #options: WriterOptions;
  readonly #encoder: CallEncoder;
  readonly #delivery: Delivery;
  #turn: Promise<unknown> = Promise.resolve();
  #head: string | null = null;
  readonly #redactor: Redactor;
  readonly #counts: RunCounts = { calls: 0, toolCalls: 0, failures: 0 };
  readonly #hosts = new Map<string, number>();
  #unsentStart: RunStart | undefined;
  #start: Reference | undefined;
  /** The last call's, which the end names again so that `BRANCH:ROLE` finds them. */
  #lastArtifacts: Reference[] = [];
  /** The writes of the turn under way that need not be in before the next turn begins. */
  #underWay: Promise<void>[] = [];

  constructor(options: WriterOptions) {
    this.#options = options;
    this.#redactor = new Redactor(options.redact, options.secrets);
    this.#encoder = new CallEncoder(options.packageId, this.#redactor);
    this.#delivery = new Delivery(options.store);
  }

  start(start: RunStart): Promise<void> {
    return this.#inTurn(() => {
      this.#unsentStart = start;
      return this.#sendStart(!this.#options.strict);
    });
  }

  admit(asked: RawRequest | StepInput): Promise<void> {
    return this.#inTurn(() =>
      this.#commit(
        "upstream" in asked ? this.#encoder.request(asked) : { artifacts: [this.#encoder.stepInput(asked)] },
      ),
    );
  }

  call(exchange: Exchange): Promise<void> {
    return this.#inTurn(() => this.#commit(this.#encoder.call(exchange)));
  }

  step(step: StepResult): Promise<void> {
    return this.#inTurn(() => this.#commit(this.#encoder.step(step)));
  }

  fork(parent: string | null, replayed: ExecutionContent[], start?: RunStart): Promise<void> {
    return this.#inTurn(async () => {
      [this.#head, this.#unsentStart] = [parent, start];
      for (const call of replayed) await this.#commit({ artifacts: [], execution: newExecution.parse(call) });
    });
  }

  close(ending?: RunEnding): Promise<WriterSummary> {
    return this.#inTurn(async () => {
      if (ending) await this.#sendEnd(ending);
      const { waiting, error } = await this.#delivery.close();
      return {
        recorded: this.#counts.calls + this.#counts.toolCalls,
        waiting,
        cause: error ? messageOf(error) : undefined,
        outbox: this.#delivery.outbox,
        isStarted: this.#start !== undefined,
        counts: this.#counts,
        hosts: Object.fromEntries(this.#hosts),
        redacted: this.#redactor.counts,
      };
    });
  }

  /** Records are made one at a time, since each names the one before. Their writes may overlap, and go together. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const underWay: Promise<void>[] = [];
    const made = this.#turn.then(() => {
      this.#underWay = underWay;
      return work();
    });
    const stored = made.then((result) => Promise.all(underWay).then(() => result));
    const forget = (): void => this.#encoder.pieces.forget();
    this.#turn = made.catch(forget);
    stored.catch(forget);
    return stored;
  }

  #mark(schema: string, role: string, payload: RunStart | RunEnd): [EncodedArtifact, Reference] {
    const identity = { packageId: this.#options.packageId };
    const artifact = encodeArtifact({ schema, identity, payload: payload as Json });
    return [artifact, { bundleHash: artifact.id, role }];
  }

  async #sendStart(mayWait: boolean): Promise<void> {
    if (!this.#unsentStart) return;
    const { command, pass, baseUrls, changes, startedAt: timestamp } = this.#unsentStart;
    const clean = <T>(value: T): T => value && (parseJson(this.#redactor.json(canonicalJson(value))) as T);
    const redacted = { command: this.#redactor.command(command), ...clean({ pass, baseUrls, changes }) };
    const [artifact, start] = this.#mark(RUN_START_SCHEMA, RUN_START_ROLE, { ...this.#unsentStart, ...redacted });
    await this.#append([artifact], mayWait, { named: [start], message: "Run started", timestamp });
    [this.#unsentStart, this.#start] = [undefined, start];
  }

  async #sendEnd({ exitCode, signal, unrecorded }: RunEnding): Promise<void> {
    // Under `strict` the failure of the start has been told already.
    await this.#sendStart(!this.#options.strict).catch(() => {});
    // A program that records itself marks no start, and leaves no run unless it made a call.
    if (this.#unsentStart || (!this.#start && this.#lastArtifacts.length === 0)) return;
    const timestamp = new Date().toISOString();
    const [artifact, end] = this.#mark(RUN_END_SCHEMA, RUN_END_ROLE, {
      exitCode,
      signal,
      unrecorded: unrecorded.map((each) => ({ ...each, host: this.#redactor.text(each.host) })),
      ...this.#counts,
      finishedAt: timestamp,
    });
    const message = this.#start ? `Run ended with ${signal ?? `exit code ${exitCode}`}` : "Run ended";
    await this.#append([artifact], true, {
      named: [...this.#lastArtifacts, ...(this.#start ? [this.#start] : []), end],
      message,
      timestamp,
    });
  }

  async #commit({ artifacts, execution }: CallRecord): Promise<void> {
    // A call that has happened is kept even under `strict`, which then fails it. A request that is not yet sent is not.
    const mayWait = execution !== undefined || !this.#options.strict;
    await this.#sendStart(mayWait);
    if (!execution) return this.#append(artifacts, mayWait);
    const { provider, model, inputArtifacts, outputArtifacts, finishedAt: timestamp } = execution;
    const named = [...inputArtifacts, ...outputArtifacts];
    const message = provider === STEP_PROVIDER ? model : `${provider} ${model}`;
    await this.#append(artifacts, mayWait, { named, message, timestamp, execution });
    this.#lastArtifacts = named;
    this.#count(execution);
    if (!this.#options.strict) return;
    await Promise.all(this.#underWay);
    if (this.#delivery.outage) throw this.#delivery.outage.error;
  }

  #count(execution: NewExecution): void {
    this.#counts[isToolCall(execution) ? "toolCalls" : "calls"] += 1;
    if (execution.status !== "success") this.#counts.failures += 1;
    const host = placementOf(execution).origin?.replace(/^\w+:\/\//, "");
    if (host) this.#hosts.set(host, (this.#hosts.get(host) ?? 0) + 1);
  }

  /** Stores artifacts, and with `link` adds a revision to the chain. */
  async #append(artifacts: readonly EncodedArtifact[], mayWait: boolean, link?: Link): Promise<void> {
    const { packageId, branch } = this.#options;
    const groups = inBatches(artifacts);
    const batches = groups.map((some): Write["batch"] => ({
      packageId,
      artifacts: some.map(({ value: { schema, payload, references } }) => ({ schema, payload, references })),
    }));
    const revision = link && {
      parentRevisionHash: this.#head,
      artifacts: link.named,
      metadata: {
        author: "threadseal",
        createdBy: RECORDER,
        source: link.execution ? ("ai" as const) : ("system" as const),
        message: link.message,
        timestamp: link.timestamp,
      },
    };
    if (link)
      batches.push({ packageId, ...batches.pop(), revision, execution: link.execution, branch: { name: branch } });
    for (const [i, batch] of batches.entries()) {
      const characters = (groups[i] ?? []).reduce((sum, { content }) => sum + content.length, 0);
      const stored = this.#delivery.add({ batch, idempotencyKey: randomUUID(), characters, mayWait });
      // The turn's caller hears of a failure.
      stored.catch(() => {});
      if (mayWait) this.#underWay.push(stored);
      else await stored;
    }
    if (revision) this.#head = encodeRevision({ ...revision, packageId }).id;
  }
}

function inBatches(artifacts: readonly EncodedArtifact[]): EncodedArtifact[][] {
  const batches: EncodedArtifact[][] = [];
  let characters = 0;
  for (const artifact of artifacts) {
    const open = batches.at(-1);
    characters += artifact.content.length;
    if (open && open.length < LIMITS.batchArtifacts && characters <= BATCH_CHARACTERS) open.push(artifact);
    else {
      batches.push([artifact]);
      characters = artifact.content.length;
    }
  }
  return batches;
}
