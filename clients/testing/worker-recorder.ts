// One worker of a test runner: a proxy that lasts, and a run for each of its marked tests in turn.

import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join, relative } from "node:path";
import { defined, hasCode, messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { isHttpCall, isStep } from "../../shared/calls/call.ts";
import { Redactor } from "../../shared/capture/redactor.ts";
import { judge } from "../../shared/codec/history/judge.ts";
import { validate } from "../../shared/records/fields.ts";
import { readKeyFiles } from "../cli/files.ts";
import { safeLine } from "../cli/output.ts";
import { conclude } from "../cli/run-summary.ts";
import { openPlain } from "../codec/open-decoder.ts";
import { comparing } from "../recorder/looseness.ts";
import { redactionsFor } from "../recorder/preparing.ts";
import { findRun, historyInContainer, type RecordedRun } from "../recorder/recorded-run.ts";
import { Replayer } from "../recorder/replayer.ts";
import { RunWriter } from "../recorder/run-writer.ts";
import { newBranchName, Session } from "../recorder/session.ts";
import type { RunPlan } from "../recorder/watched-run.ts";
import { dialerFor, rulesFor, startOf } from "../recorder/watched-run.ts";
import type { Authority } from "../recorder/wire/authority.ts";
import type { BaseUrls } from "../recorder/wire/base-urls.ts";
import { planBaseUrls } from "../recorder/wire/base-urls.ts";
import type { Dotenv } from "../recorder/wire/dotenv.ts";
import { findDotenv } from "../recorder/wire/dotenv.ts";
import { passPattern } from "../recorder/wire/hosts.ts";
import { neededPlaceholders } from "../recorder/wire/placeholders.ts";
import { RunProxy } from "../recorder/wire/proxy.ts";
import { RunFolder } from "../recorder/wire/run-folder.ts";
import { Traffic } from "../recorder/wire/traffic.ts";
import { connect, locateStore } from "../sdk/connect.ts";
import { type Answer, isOn, type RecordingOptions, recordingOptions } from "./protocol.ts";
import {
  commitKey,
  commitPlaceholders,
  committedKeys,
  committedPlaceholders,
  keysFolder,
  recordingPath,
} from "./recordings.ts";

/** How long an answer may go on after its test has ended. */
const PATIENCE_MS = 2000;
const AGAIN = "THREADSEAL_RECORD=1 records it again.";

interface Test {
  file: string;
  path: string;
  plan: RunPlan;
  session: Session;
  traffic: Traffic;
  /** It failed before it began, and is only kept offline. */
  isRefused: boolean;
}

/** Clients that are made on import need these before any test has begun. The user's own values and logins come first. */
export function placeholdersOf(files: readonly string[], environment: NodeJS.ProcessEnv): Record<string, string> {
  const { names } = findDotenv(["", ...files]);
  const hasAwsLogin =
    Object.keys(environment).some((name) => /^AWS_(?:PROFILE|WEB_IDENTITY|CONTAINER)/.test(name)) ||
    existsSync(join(homedir(), ".aws"));
  const isWanted = (name: string): boolean =>
    !environment[name] && !names.has(name) && !(hasAwsLogin && name.startsWith("AWS_"));
  return Object.fromEntries(committedPlaceholders(files).filter(([name]) => isWanted(name)));
}

function merged(layers: readonly unknown[]): RecordingOptions {
  const options: Record<string, unknown> = {};
  for (const layer of layers)
    for (const [name, value] of Object.entries(validate(recordingOptions, layer, "The recording's options")))
      options[name] = Array.isArray(value) ? [options[name] ?? [], value].flat() : value;
  return options;
}

async function verifiedRun(path: string, testFile: string): Promise<RecordedRun> {
  const file = await openPlain(path, undefined);
  const { history, checked } = await historyInContainer(file).finally(() => file.close());
  if (judge(checked, new Set(await readKeyFiles(committedKeys(testFile)))).verdict !== "verified")
    throw new ThreadsealError(
      "ERR_UNTRUSTED",
      `It is signed by a key that is not in ${relative(".", keysFolder(testFile))}`,
    );
  return findRun(history, undefined, (call) => isHttpCall(call) || isStep(call));
}

export class WorkerRecorder {
  readonly #folder = new RunFolder();
  readonly #environment: NodeJS.ProcessEnv;
  readonly #dotenv: Dotenv;
  readonly #recordsAgain: boolean;
  #proxy: RunProxy | undefined;
  #test: Test | undefined;

  constructor(environment: NodeJS.ProcessEnv, files: readonly string[], recordsAgain: boolean) {
    this.#environment = environment;
    this.#dotenv = findDotenv(["", ...files]);
    this.#recordsAgain = recordsAgain;
  }

  /** Gives the variables that lead the worker and its children to the proxy. */
  async open(authority: Authority): Promise<NodeJS.ProcessEnv> {
    const [own, { session, traffic }] = [this.#own, this.#betweenTests()];
    const proxy = new RunProxy(session, traffic, await dialerFor(own), authority);
    this.#proxy = proxy;
    await proxy.listen([]);
    const capture = {
      proxy,
      certificate: authority.certificate,
      baseUrls: this.#baseUrls(),
      refused: traffic.refused,
      own,
    };
    const all = this.#folder.environment(this.#environment, capture);
    this.#folder.nextTurn(traffic.refused);
    return Object.fromEntries(Object.entries(all).filter(([name, value]) => value !== this.#environment[name]));
  }

  async begin(file: string, name: string, layers: readonly unknown[], clash?: string): Promise<Answer> {
    if (this.#test) await this.end(false);
    const path = recordingPath(file, name);
    let [plan, failure] = [this.#plan({}), clash];
    try {
      if (!failure) plan = await this.#planFor(file, name, merged(layers));
    } catch (error) {
      failure =
        `${relative(".", path)}: ${messageOf(error)}. ${hasCode(error, "ERR_INVALID_INPUT") ? "" : AGAIN}`.trim();
    }
    const none = { packageId: "", branch: "", calls: [], artifact: async () => undefined };
    if (failure) plan = { ...plan, tools: true, replayer: new Replayer(none) };
    const { store, packageId, branch, replayer, redact, allowUnused } = plan;
    const [redactor, baseUrls] = [new Redactor(redact), this.#baseUrls(replayer?.run)];
    const sink = branch === undefined ? undefined : new RunWriter({ store, packageId, branch, redact });
    const session = new Session({ redactor, sink, replayer, allowUnused });
    const traffic = new Traffic(rulesFor(plan, baseUrls), () => this.#folder.reports());
    this.#handOver({ session, traffic });
    if (sink) session.start(startOf(plan, baseUrls, redactor));
    this.#test = { file, path, plan, session, traffic, isRefused: failure !== undefined };
    return { failure };
  }

  /** A recording is kept only if its test passed. */
  async end(passed: boolean): Promise<Answer> {
    const test = this.#test;
    if (!test) return {};
    this.#test = undefined;
    const { plan, session, traffic, path } = test;
    const { isHooked, failure: refusal } = traffic.addReports();
    if (refusal) session.fail(refusal);
    this.#handOver(this.#betweenTests());
    await this.#proxy?.finish(session, PATIENCE_MS);
    const exit = { code: passed ? 0 : 1, signal: null };
    const summary = await session.close({ exitCode: exit.code, signal: null, unrecorded: traffic.unrecorded });
    // A test that failed for a reason of its own may well have stopped short of its calls.
    const stoppedShort = !passed && hasCode(summary.failure, "ERR_REPLAY_DIVERGED") && summary.failure.details?.missed;
    if (test.isRefused || stoppedShort) return {};
    const [lines, rejected] = [[] as string[], [...defined(this.#proxy).tunnels.rejected]];
    try {
      await conclude(
        plan,
        { ...summary, exit, traffic, isHooked, rejected },
        { tell: (...more) => void lines.push(...more), remedy: AGAIN },
      );
      if (plan.replayer) return { notes: lines.filter((line) => line.startsWith("Went live")) };
      if (!passed) return {};
      if (summary.waiting)
        throw new ThreadsealError("ERR_UNAVAILABLE", "The store did not take the run, so it was not saved");
      await this.#save(test);
      return { notes: [`Recorded ${relative(".", path)}`, ...lines.filter((line) => line.startsWith("Not recorded"))] };
    } catch (error) {
      return { failure: [`${relative(".", path)}: ${messageOf(error)}`, ...lines].map(safeLine).join("\n") };
    }
  }

  async close(): Promise<void> {
    await this.#proxy?.close();
    await this.#test?.session.close();
    this.#folder.remove();
  }

  get #own(): NodeJS.ProcessEnv {
    return { ...this.#dotenv.values, ...this.#environment };
  }

  /** No base URL is changed, since other tests may count on them. The hooks capture without that. */
  #baseUrls(replayed?: RecordedRun): BaseUrls {
    return planBaseUrls({
      environment: this.#environment,
      dotenv: this.#dotenv,
      named: [],
      mayPoint: false,
      replayed,
      isLive: !replayed,
    });
  }

  #plan({ tools = false, pass = [], redact, strict, allowUnused }: RecordingOptions): RunPlan {
    const fixed = { upstreams: [], pointsBaseUrls: false, outputToStderr: false, onFork() {} };
    return { ...fixed, command: [], store: locateStore({}), packageId: "", tools, pass, redact, strict, allowUnused };
  }

  async #planFor(file: string, name: string, options: RecordingOptions): Promise<RunPlan> {
    const [plan, path] = [this.#plan(options), recordingPath(file, name)];
    // Each throws for a pattern that is wrong.
    void [new Redactor(plan.redact), plan.pass.map(passPattern), comparing(options)];
    if (existsSync(path) && !this.#recordsAgain) {
      const replayer = new Replayer(await verifiedRun(path, file), options);
      const { start } = replayer.run;
      const redact = await redactionsFor(replayer, options);
      return {
        ...plan,
        replayer,
        redact,
        tools: options.tools ?? start?.tools ?? false,
        pass: [...(start?.pass ?? []), ...plan.pass],
      };
    }
    if (!this.#recordsAgain && isOn(this.#environment.CI))
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        "There is no such recording, and in CI none is made. Run the test elsewhere, and commit the file",
      );
    // A package of its own, so that the file is a whole export and holds nothing else.
    const branch = newBranchName("run");
    return { ...plan, command: [basename(file), name], branch, packageId: `test/${randomUUID()}` };
  }

  /** Whatever comes then goes where it would have gone, unrecorded. */
  #betweenTests(): { session: Session; traffic: Traffic } {
    const rules = rulesFor({ ...this.#plan({}), branch: "none" }, this.#baseUrls());
    return {
      session: new Session({ redactor: new Redactor() }),
      traffic: new Traffic(rules, () => this.#folder.reports()),
    };
  }

  #handOver({ session, traffic }: { session: Session; traffic: Traffic }): void {
    this.#folder.nextTurn(traffic.refused);
    this.#proxy?.handOver(session, traffic);
  }

  async #save({ file, path, plan }: Test): Promise<void> {
    const client = await connect(plan.store);
    try {
      mkdirSync(dirname(path), { recursive: true });
      commitKey(file, defined((await client.getKeys()).keys[0]));
      await client.exportPackage(plan.packageId, path);
    } finally {
      await client.close();
    }
    commitPlaceholders(file, neededPlaceholders(await verifiedRun(path, file), this.#own));
  }
}
