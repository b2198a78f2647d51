// One run of a program: what decides, for each call, whether it is replayed or made and recorded.

import { randomBytes } from "node:crypto";
import { hasCode, messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import { isStep, placementOf } from "../../shared/calls/call.ts";
import type { Change, RunEnding, RunStart } from "../../shared/calls/run-marks.ts";
import { errorResponse, type RawRequest, type RawResponse } from "../../shared/capture/exchange.ts";
import type { Redactor } from "../../shared/capture/redactor.ts";
import type { ExecutionContent } from "../../shared/records/execution.ts";
import { canonicalJson, type Json, parseJson } from "../../shared/records/json.ts";
import { contentOf } from "./call-content.ts";
import type { StepInput, StepOutput } from "./call-records.ts";
import { changed, type Setting } from "./changes.ts";
import { type CallSource, nameOf, type Replayer } from "./replayer.ts";
import type { CallSink, WriterSummary } from "./run-writer.ts";
import type { StepOutcome } from "./step.ts";

/** New calls wait while this much has yet to be recorded. */
const MOST_UNRECORDED_BYTES = 256 * MiB;
const MOST_NAMED = 5;

export function newBranchName(kind: "run" | "fork"): string {
  return `${kind}/${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}-${randomBytes(2).toString("hex")}`;
}

export interface ForkPlan {
  /** Go live at this model call, counted from 1. */
  at?: number;
  atDivergence: boolean;
  set: Setting[];
  start?: RunStart;
}

export interface SessionOptions {
  redactor: Redactor;
  /** With a replayer too, the run may go live. */
  sink?: CallSink;
  replayer?: Replayer;
  /** By default it goes live at its first divergence. */
  fork?: ForkPlan;
  strict?: boolean;
  allowUnused?: boolean;
  /** Told once, of what ends a replay. */
  onFailure?(error: ThreadsealError): void;
  onFork?(divergence?: ThreadsealError): void;
}

export interface SessionSummary extends Partial<WriterSummary> {
  replayed: number;
  /** How many of those were steps. */
  replayedSteps: number;
  forked: boolean;
  /** A divergence, or the first call that could not be answered or recorded. */
  failure?: unknown;
}

export type Outcome =
  | { answer: RawResponse; heldMs: number; origin?: string }
  | {
      /** What to send. It is another object only if a fork has changed it. */
      request: RawRequest;
      /** Takes the live answer. Under `strict`, it rejects unless that is stored. */
      finish(response: RawResponse): Promise<void>;
    };

export class Session {
  readonly strict: boolean;
  readonly #options: SessionOptions;
  readonly #unfinished = new Set<Promise<unknown>>();
  /** A replay of a fork makes that fork's changes again, since the program knows nothing of them. */
  readonly #changes: Change[];
  #sequence = 0;
  #modelCalls = 0;
  #replayed = 0;
  #replayedSteps = 0;
  #unrecordedBytes = 0;
  #isForked = false;
  #failure: unknown;
  #isClosed = false;

  constructor(options: SessionOptions) {
    this.#options = options;
    this.strict = options.strict ?? false;
    this.#changes = [...(options.replayer?.run.start?.changes ?? [])];
  }

  /** Whether calls are answered from the record, for now. */
  get isReplaying(): boolean {
    return this.#options.replayer !== undefined && !this.#isForked;
  }

  /** A start that the store does not take is tried again with each later write, and fails that. */
  start(start: RunStart): void {
    this.#options.sink?.start(start).catch((error: unknown) => (this.strict ? undefined : this.fail(error)));
  }

  /**
   * Never rejects: a call that cannot go on gets an error as its answer.
   * `isOuter` says that the program itself answers this call, and may make others to do so.
   */
  async call(asked: RawRequest, isOuter = false): Promise<Outcome> {
    const [sequence, { sink, replayer, redactor }] = [this.#sequence++, this.#options];
    if (!asked.isTool) this.#modelCalls += 1;
    const turn = asked.isTool ? undefined : this.#modelCalls;
    const asSent = (): RawRequest =>
      changed(
        asked,
        this.#changes.filter(({ from }) => from <= (turn ?? -1)),
      );
    let request: RawRequest;
    try {
      const recorded = await this.#find(() => contentOf(redactor.request(asSent())), turn, asked);
      if (recorded && replayer) {
        const heldMs = Date.parse(recorded.finishedAt) - Date.parse(recorded.startedAt);
        return { answer: await replayer.response(recorded), heldMs, origin: placementOf(recorded).origin };
      }
      request = asSent();
      if (this.strict) await sink?.admit(request);
      if (this.#unrecordedBytes > MOST_UNRECORDED_BYTES) await Promise.allSettled(this.#unfinished);
    } catch (error) {
      this.fail(error);
      // No client tries a 400 again, and trying again cannot mend a replay or a wrong option.
      const isFinal = this.isReplaying || (!this.#isClosed && hasCode(error, "ERR_INVALID_INPUT"));
      return { answer: errorResponse(isFinal ? 400 : 503, messageOf(error)), heldMs: 0 };
    }
    const startedAt = new Date().toISOString();
    return {
      request,
      finish: (response) => {
        const [bytes, until] = [request.body.length + response.body.length, isOuter ? this.#sequence : undefined];
        this.#unrecordedBytes += bytes;
        const exchange = { request, response, sequence, until, startedAt, finishedAt: new Date().toISOString() };
        return this.#track(sink?.call(exchange)).finally(() => {
          this.#unrecordedBytes -= bytes;
        });
      },
    };
  }

  /** `joins` is for a step that is taken beside the proxy, which sees the calls of an `outer` one too. */
  async step(given: StepInput, joins?: "outer" | "apart"): Promise<StepOutcome> {
    const [{ sink, replayer }, sequence] = [this.#options, joins ? this.#sequence++ : -1];
    const input = this.#clean(given);
    try {
      const recorded = await this.#find(() => input);
      if (recorded && replayer) return { output: await replayer.output(recorded) };
      if (this.strict) await sink?.admit(input);
    } catch (error) {
      if (error instanceof ThreadsealError) this.fail(error);
      throw error;
    }
    const startedAt = new Date().toISOString();
    return {
      finish: async (result) => {
        const placement = joins && { sequence, until: joins === "outer" ? this.#sequence : undefined };
        const step = {
          input,
          output: this.#cleanOutput(result),
          placement,
          startedAt,
          finishedAt: new Date().toISOString(),
        };
        await this.#track(sink?.step(step)).catch((error: unknown) =>
          this.strict ? Promise.reject(error) : undefined,
        );
      },
    };
  }

  /** Keeps the first failure, which `close` gives. */
  fail(error: unknown): void {
    if (this.#failure !== undefined) return;
    this.#failure = error;
    if (this.isReplaying && error instanceof ThreadsealError) this.#options.onFailure?.(error);
  }

  async close(ending?: RunEnding): Promise<SessionSummary> {
    this.#isClosed = true;
    await Promise.allSettled(this.#unfinished);
    const { sink, replayer, allowUnused, fork } = this.#options;
    const mayLeaveOut = allowUnused || this.#isForked || (sink && (fork?.atDivergence ?? true));
    const missed = replayer && !mayLeaveOut ? replayer.missed : [];
    if (missed.length > 0) {
      const some = missed.slice(0, MOST_NAMED).map(nameOf).join(", ") + (missed.length > MOST_NAMED ? ", …" : "");
      const message = `${missed.length} of the recorded calls never came: ${some}`;
      const details = { missed: missed.map(({ executionId }) => executionId), flags: "--allow-unused" };
      this.#failure ??= new ThreadsealError("ERR_REPLAY_DIVERGED", message, { details });
    }
    return {
      ...(await sink?.close(ending)),
      replayed: this.#replayed,
      replayedSteps: this.#replayedSteps,
      forked: this.#isForked,
      failure: this.#failure,
    };
  }

  /** Undefined for a call that is to be made live. `turn` is a model call's place among those. */
  async #find(content: () => Json, turn?: number, from?: CallSource): Promise<ExecutionContent | undefined> {
    const { sink, replayer, fork } = this.#options;
    if (this.#isClosed) throw new ThreadsealError("ERR_INVALID_INPUT", "The run is closed");
    if (!replayer || this.#isForked) return undefined;
    if (turn !== undefined && fork?.at !== undefined && turn >= fork.at) {
      await replayer.settled();
      // A run that has diverged is being stopped, and must not slip a call out meanwhile.
      if (this.#failure !== undefined) throw this.#failure;
      return this.#goLive(replayer, fork.at);
    }
    try {
      const call = await replayer.match(content(), from);
      // A call that was waiting for its turn when another diverged.
      if (this.#isForked) return undefined;
      this.#replayed += 1;
      if (isStep(call)) this.#replayedSteps += 1;
      return call;
    } catch (error) {
      if (!sink || fork?.atDivergence === false || !hasCode(error, "ERR_REPLAY_DIVERGED")) throw error;
      return this.#goLive(replayer, turn ?? this.#modelCalls + 1, error);
    }
  }

  #goLive(replayer: Replayer, from: number, divergence?: ThreadsealError): undefined {
    if (this.#isForked) return;
    const { sink, fork, onFork } = this.#options;
    this.#isForked = true;
    onFork?.(divergence);
    this.#changes.push(...(fork?.set ?? []).map((setting) => ({ from, ...setting })));
    const { parent, later } = replayer.forkPoint();
    const changes = this.#changes.length > 0 ? this.#changes : undefined;
    this.#track(sink?.fork(parent, later, fork?.start && { ...fork.start, changes })).catch(() => {});
  }

  /** `spelled` is JSON inside a string, and is redacted as JSON so that it stays that. */
  #cleanOutput(output: StepOutput): StepOutput {
    if ("error" in output || output.spelled === undefined) return this.#clean(output);
    return { ...this.#clean({ value: output.value }), spelled: this.#options.redactor.json(output.spelled) };
  }

  #clean<Value>(value: Value): Value {
    return parseJson(this.#options.redactor.json(canonicalJson(value))) as Value;
  }

  #track(work: Promise<void> = Promise.resolve()): Promise<void> {
    const settled = work.catch((error: unknown) => this.fail(error)).finally(() => this.#unfinished.delete(settled));
    this.#unfinished.add(settled);
    return work;
  }
}
