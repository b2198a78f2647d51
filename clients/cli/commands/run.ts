import { isHttpCall, isStep } from "../../../shared/calls/call.ts";
import { untrusted } from "../../../shared/codec/history/judge.ts";
import { branchName, packageName, validate } from "../../../shared/records/fields.ts";
import { parseSetting } from "../../recorder/changes.ts";
import { exitAs } from "../../recorder/child.ts";
import { flush as flushOutbox, outboxFolder } from "../../recorder/outbox.ts";
import { importForFork, redactionsFor, requireNewBranch } from "../../recorder/preparing.ts";
import { findRun, type History, historyInContainer, historyInStore } from "../../recorder/recorded-run.ts";
import { Replayer } from "../../recorder/replayer.ts";
import { newBranchName } from "../../recorder/session.ts";
import { type RunPlan, watchedRun } from "../../recorder/watched-run.ts";
import type { Client } from "../../sdk/client.ts";
import { locateStore } from "../../sdk/connect.ts";
import type { RecordingOptions } from "../../testing/protocol.ts";
import { usage } from "../failure.ts";
import { readKeyFiles, statOf } from "../files.ts";
import { describeUntrusted, plural } from "../format.ts";
import { judgeChecked, type TrustOptions, withInput } from "../input-file.ts";
import { note, report } from "../output.ts";
import { conclude, describeFork } from "../run-summary.ts";
import { type CommonOptions, withNewOrExistingStore, withStore } from "../store.ts";

interface RunOptions extends TrustOptions, RecordingOptions {
  package?: string;
  replay?: string | true;
  branch?: string;
  baseUrls: boolean;
  upstream?: string[];
  fork?: boolean;
  forkAt?: number;
  set?: string[];
}

type Plan = Pick<RunPlan, "packageId" | "branch" | "replayer" | "fork" | "redact" | "tools" | "pass">;

const REPLAY_FLAGS = {
  fork: "--fork",
  forkAt: "--fork-at",
  set: "--set",
  ignoreText: "--ignore-text",
  ignoreToolResults: "--ignore-tool-results",
  allowUnused: "--allow-unused",
} as const;

export async function run(command: string[], options: RunOptions): Promise<void> {
  if (command.length === 0)
    throw usage("Name the program after --, as in `threadseal run --package trip -- python agent.py`");
  const { replay, package: packageId } = options;
  if (replay === undefined) return execute(command, await planRecording(options), options);
  const fork = planFork(options);
  const start = async (history: History) => execute(command, await planReplay(history, fork, options), options);
  if (replay !== true && statOf(replay)?.isDirectory() === false)
    return start(await checkedHistory(replay, fork !== undefined, options));
  const named = replay === true ? packageId : replay;
  if (named === undefined) throw usage("--replay takes a file or a package");
  if (/\.(?:tseal|age)$/.test(named)) throw usage(`Cannot read ${named}: no such file or folder`);
  return withStore(options, (client) => start(historyInStore(client, named, (id) => warnIfUntrusted(client, id))));
}

async function warnIfUntrusted(client: Client, executionId: string): Promise<void> {
  const { untrustedSource } = await client.replayExecution(executionId);
  if (untrustedSource) note(describeUntrusted(untrustedSource));
}

async function planRecording(options: RunOptions): Promise<Plan> {
  for (const [name, flag] of Object.entries(REPLAY_FLAGS))
    if (options[name as keyof typeof REPLAY_FLAGS]) throw usage(`${flag} goes with --replay`);
  const { branch, redact, tools = false, pass = [] } = options;
  const packageId = validate(packageName, options.package, "--package");
  if (branch !== undefined)
    await requireNewBranch(locateStore(options), packageId, validate(branchName, branch, "--branch"));
  return { packageId, branch: branch ?? newBranchName("run"), redact, tools, pass };
}

function planFork({ fork = false, forkAt, set = [] }: RunOptions): Plan["fork"] {
  if (fork || forkAt) return { at: forkAt, atDivergence: fork, set: set.map(parseSetting) };
  if (set.length > 0) throw usage("--set changes live calls, so it goes with --fork-at or --fork");
  return undefined;
}

function checkedHistory(path: string, mayFork: boolean, options: RunOptions): Promise<History> {
  return withInput(path, options, async (file) => {
    const { history, checked } = await historyInContainer(file);
    const verdict = await judgeChecked(checked, options);
    if (verdict.verdict !== "verified") throw untrusted(verdict);
    const trust = await readKeyFiles(options.trust);
    if (mayFork) await withNewOrExistingStore(options, (client) => importForFork(client, file, trust));
    return history;
  });
}

async function planReplay(history: History, fork: Plan["fork"], options: RunOptions): Promise<Plan> {
  // The steps of a run that a program recorded by itself never come to the proxy.
  const recorded = await findRun(
    history,
    options.branch,
    (call, isMarked) => isHttpCall(call) || (isMarked && isStep(call)),
  );
  const replayer = new Replayer(recorded, options);
  return {
    packageId: history.packageId,
    branch: fork && newBranchName("fork"),
    replayer,
    fork,
    redact: await redactionsFor(replayer, { redact: options.redact, fork: fork !== undefined }),
    tools: options.tools ?? recorded.start?.tools ?? false,
    pass: [...(recorded.start?.pass ?? []), ...(options.pass ?? [])],
  };
}

async function execute(command: string[], given: Plan, options: RunOptions): Promise<void> {
  const plan: RunPlan = {
    ...given,
    command,
    store: locateStore(options),
    upstreams: options.upstream ?? [],
    pointsBaseUrls: options.baseUrls,
    strict: options.strict,
    allowUnused: options.allowUnused,
    outputToStderr: options.json ?? false,
    onFork: (divergence) => note(...describeFork(divergence, options.forkAt)),
  };
  const outcome = await watchedRun(plan);
  report(options, await conclude(plan, outcome), () => []);
  exitAs(outcome.exit);
}

export async function flush(options: CommonOptions): Promise<void> {
  const { sent, waiting, error } = await withNewOrExistingStore(options, (client) =>
    flushOutbox(outboxFolder(options), async () => client),
  );
  if (waiting > 0) {
    note(`Sent ${plural(sent, "write")}; ${waiting} still wait in ${outboxFolder(options)}.`);
    throw error;
  }
  report(options, { sent }, () => `Sent ${plural(sent, "write")}; none wait.`);
}
