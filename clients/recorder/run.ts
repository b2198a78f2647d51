// Recording and replaying from inside a program.

import { ThreadsealError } from "../../shared/base/errors.ts";
import { isHttpCall, isStep } from "../../shared/calls/call.ts";
import { type Redactions, Redactor } from "../../shared/capture/redactor.ts";
import { judge, trustedSet, untrusted } from "../../shared/codec/history/judge.ts";
import { branchName, packageName, validate } from "../../shared/records/fields.ts";
import { openPlain } from "../codec/open-decoder.ts";
import type { Client } from "../sdk/client.ts";
import { type ConnectOptions, connect } from "../sdk/connect.ts";
import { recordingFetch } from "./fetch.ts";
import { importForFork, redactionsFor, requireNewBranch } from "./preparing.ts";
import { findRun, type History, historyInContainer, historyInStore } from "./recorded-run.ts";
import { Replayer } from "./replayer.ts";
import { RunWriter } from "./run-writer.ts";
import { newBranchName, Session } from "./session.ts";
import { Steps } from "./step.ts";

interface RunOptions extends Pick<ConnectOptions, "data" | "url" | "token"> {
  /** `keys`, `emails`, or regular expressions. Credentials are always redacted. */
  redact?: Redactions;
  /** Fail a call that the store does not take. Otherwise its record waits on disk. */
  strict?: boolean;
  /** What makes live calls. By default, the global `fetch`. */
  fetch?: typeof fetch;
}

export interface RecordOptions extends RunOptions {
  packageId: string;
  /** A new branch. By default, `run/<time>`. */
  branch?: string;
}

export interface ReplayOptions extends RunOptions {
  /** An export, which is verified first against `trust`. Without it, the run is read from `packageId` in the store. */
  file?: string;
  trust?: string[];
  /** Age secret keys, for an encrypted file. */
  identities?: string[];
  packageId?: string;
  /** By default, the last run. */
  branch?: string;
  /** Volatile fields, such as `user` or `metadata.trace_id`, at any depth. */
  ignore?: string[];
  /** Go live from the first divergence, and record that on a new branch in the store. */
  fork?: boolean;
}

export interface RunSummary {
  recorded: number;
  replayed: number;
  /** Writes that wait on disk for the store. The next run sends them, as does `threadseal flush`. */
  waiting: number;
}

export interface Run {
  /** The branch that is recorded on; in a replay that cannot fork, the one that is replayed. */
  readonly branch: string;
  /** Give it to a provider's SDK, as in `new OpenAI({ fetch: run.fetch })`. */
  readonly fetch: typeof fetch;
  /** Wraps a tool function whose arguments and result are JSON. A replay does not call it. */
  step<Args extends unknown[], Result>(
    name: string,
    tool: (...args: Args) => Result,
  ): (...args: Args) => Promise<Awaited<Result>>;
  /** Waits for the records. Throws `ERR_REPLAY_DIVERGED` if a call differed or a recorded one never came. */
  close(): Promise<RunSummary>;
}

function runOn(session: Session, branch: string, live = fetch, client?: Client): Run {
  const [steps, open] = [new Steps((input) => session.step(input)), new Set<() => Promise<void>>()];
  let closed: Promise<RunSummary> | undefined;
  async function close(): Promise<RunSummary> {
    await Promise.all([...open].map((breakOff) => breakOff()));
    const {
      recorded = 0,
      replayed,
      waiting = 0,
      failure,
    } = await session.close({ exitCode: null, signal: null, unrecorded: [] }).finally(() => client?.close());
    if (failure !== undefined) throw failure;
    return { recorded, replayed, waiting };
  }
  return {
    branch,
    fetch: recordingFetch(session, live, { isInsideStep: () => steps.isInside(), open }),
    step: (name, tool) => steps.wrap(name, tool),
    close() {
      closed ??= close();
      return closed;
    },
  };
}

/**
 * Starts to record a run, in the store that `connect` would open with the same options.
 *
 * @example
 * const run = await recordRun({ packageId: "trip" });
 * const openai = new OpenAI({ fetch: run.fetch });
 * const weather = run.step("weather", lookUpWeather);
 * // … the agent's work …
 * await run.close();
 */
export async function recordRun(options: RecordOptions): Promise<Run> {
  const { data, url, token, redact, strict } = options;
  const [store, packageId] = [{ data, url, token }, validate(packageName, options.packageId, "packageId")];
  const redactor = new Redactor(redact);
  if (options.branch !== undefined)
    await requireNewBranch(store, packageId, validate(branchName, options.branch, "branch"));
  const branch = options.branch ?? newBranchName("run");
  const sink = new RunWriter({ store, packageId, branch, redact, strict });
  return runOn(new Session({ redactor, sink, strict }), branch, options.fetch);
}

/** Starts to replay a run: its `fetch` and steps answer from the record, with no network. */
export async function replayRun(options: ReplayOptions): Promise<Run> {
  const { data, url, token, file, packageId, fork, strict } = options;
  if (file === undefined && packageId === undefined)
    throw new ThreadsealError("ERR_INVALID_INPUT", "file or packageId is required");
  const store = { data, url, token };
  const client = file === undefined || fork ? await connect(store) : undefined;
  try {
    const history =
      client && file === undefined ? historyInStore(client, String(packageId)) : await verifiedHistory(options, client);
    const run = await findRun(history, options.branch, (call) => isHttpCall(call) || isStep(call));
    const replayer = new Replayer(run, { ignore: options.ignore });
    const redact = await redactionsFor(replayer, options);
    const branch = fork ? newBranchName("fork") : run.branch;
    const sink = fork ? new RunWriter({ store, packageId: run.packageId, branch, redact, strict }) : undefined;
    return runOn(
      new Session({ redactor: new Redactor(redact), replayer, sink, strict }),
      branch,
      options.fetch,
      client,
    );
  } catch (error) {
    await client?.close();
    throw error;
  }
}

/** A fork builds on the file's revisions, so its store gets the file. */
async function verifiedHistory(
  { file, trust = [], identities }: ReplayOptions,
  forkStore: Client | undefined,
): Promise<History> {
  const trusted = trustedSet(trust);
  const source = await openPlain(String(file), identities);
  try {
    const { history, checked } = await historyInContainer(source);
    const verdict = judge(checked, trusted);
    if (verdict.verdict !== "verified") throw untrusted(verdict);
    if (forkStore) await importForFork(forkStore, source, trust);
    return history;
  } finally {
    await source.close();
  }
}
