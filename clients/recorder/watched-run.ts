// Runs a program with its traffic watched, from before it starts until its last record is written.
import type { ThreadsealError } from "../../shared/base/errors.ts";
import { isHttpCall, isToolCall, placementOf } from "../../shared/calls/call.ts";
import type { RunStart } from "../../shared/calls/run-marks.ts";
import { type Redactions, Redactor } from "../../shared/capture/redactor.ts";
import type { ConnectOptions } from "../sdk/connect.ts";
import { type Child, type Exit, startChild } from "./child.ts";
import type { Replayer } from "./replayer.ts";
import { type ForkPlan, Session, type SessionSummary } from "./session.ts";
import { threadedSink } from "./threaded-sink.ts";
import { createAuthority } from "./wire/authority.ts";
import { type BaseUrls, planBaseUrls, secretsIn } from "./wire/base-urls.ts";
import { Dialer } from "./wire/dialer.ts";
import { findDotenv } from "./wire/dotenv.ts";
import { parseUrl } from "./wire/hosts.ts";
import { namesProxy, ownProxy } from "./wire/own-proxy.ts";
import { placeholdersFor } from "./wire/placeholders.ts";
import { RunProxy } from "./wire/proxy.ts";
import { allRoots } from "./wire/roots.ts";
import { RunFolder } from "./wire/run-folder.ts";
import { systemProxy } from "./wire/system-proxy.ts";
import { Traffic, type TrafficRules } from "./wire/traffic.ts";

export interface RunPlan {
  command: readonly string[];
  store: Pick<ConnectOptions, "data" | "url" | "token">;
  packageId: string;
  /** Where calls are recorded, if any may be. */
  branch?: string;
  replayer?: Replayer;
  fork?: Omit<ForkPlan, "start">;
  redact?: Redactions;
  /** Each `--upstream`. */
  upstreams: readonly string[];
  pointsBaseUrls: boolean;
  tools: boolean;
  pass: readonly string[];
  strict?: boolean;
  allowUnused?: boolean;
  outputToStderr: boolean;
  onFork(divergence?: ThreadsealError): void;
}

export interface RunOutcome extends SessionSummary {
  exit: Exit;
  traffic: Traffic;
  /** Hosts whose client turned the run's CA down. */
  rejected: string[];
  /** Whether any process had a hook, without which a connection round the proxy cannot be seen. */
  isHooked: boolean;
}

export async function watchedRun(plan: RunPlan): Promise<RunOutcome> {
  const folder = new RunFolder();
  try {
    return await runIn(folder, plan);
  } finally {
    folder.remove();
  }
}

export function rulesFor({ tools, pass, replayer, branch, store }: RunPlan, baseUrls: BaseUrls): TrafficRules {
  const calls = replayer?.run.calls.filter(isHttpCall) ?? [];
  const originsOf = (some: typeof calls): string[] => [
    ...new Set(some.flatMap((call) => placementOf(call).origin ?? [])),
  ];
  // A program that keeps records itself must not have its writes replayed to it.
  const stores = [store.url, process.env.THREADSEAL_URL].flatMap((url) => parseUrl(url ?? "")?.host ?? []);
  return {
    tools,
    pass: [...pass, ...stores],
    baseUrls: baseUrls.known,
    modelOrigins: originsOf(calls.filter((call) => !isToolCall(call))),
    toolOrigins: originsOf(calls.filter(isToolCall)),
    isOffline: branch === undefined,
    isUnwatched: replayer !== undefined && !replayer.run.start,
  };
}

export function startOf({ command, tools, pass, replayer }: RunPlan, baseUrls: BaseUrls, redactor: Redactor): RunStart {
  return {
    command: [...command],
    startedAt: new Date().toISOString(),
    tools,
    // A URL may hold a password, and stands for its host alone.
    pass: pass.map((given) => (given.includes("://") ? String(parseUrl(given)?.host) : given)),
    pointed: baseUrls.upstreams.map(({ variable }) => variable),
    givenBack: baseUrls.givenBack,
    baseUrls: baseUrls.own,
    redacted: redactor.names,
    forkOf: replayer?.run.branch,
  };
}

/** `own` has the user's variables. */
export async function dialerFor(own: NodeJS.ProcessEnv): Promise<Dialer> {
  return new Dialer(ownProxy(namesProxy(own) ? own : { ...(await systemProxy()), ...own }), () => allRoots(own));
}

async function runIn(folder: RunFolder, plan: RunPlan): Promise<RunOutcome> {
  const { command, store, packageId, branch, replayer, redact, strict, allowUnused, onFork } = plan;
  const [environment, dotenv, isLive] = [process.env, findDotenv(command), branch !== undefined];
  const baseUrls = planBaseUrls({
    environment,
    dotenv,
    named: plan.upstreams,
    mayPoint: plan.pointsBaseUrls,
    replayed: replayer?.run,
    isLive,
  });
  const own = { ...dotenv.values, ...environment };
  const dialer = await dialerFor(own);
  const traffic = new Traffic(rulesFor(plan, baseUrls), () => folder.reports());
  const secrets = secretsIn(baseUrls.upstreams);
  const redactor = new Redactor(redact, secrets);
  const [authority, start] = [await createAuthority(), startOf(plan, baseUrls, redactor)];

  const sink = branch === undefined ? undefined : threadedSink({ store, packageId, branch, redact, secrets, strict });
  let child: Child | undefined;
  const fork = plan.fork && { ...plan.fork, start };
  const session = new Session({
    redactor,
    sink,
    replayer,
    fork,
    strict,
    allowUnused,
    onFork,
    onFailure: () => child?.stop(),
  });
  const proxy = new RunProxy(session, traffic, dialer, authority);
  let exit: Exit;
  try {
    await proxy.listen(baseUrls.upstreams);
    const placeholders =
      replayer && !isLive ? placeholdersFor(replayer.run, environment, dotenv, folder.googleLogin()) : {};
    const capture = { proxy, certificate: authority.certificate, baseUrls, refused: traffic.refused, own };
    child = startChild(command, folder.environment({ ...environment, ...placeholders }, capture), plan.outputToStderr);
    if (child.hasStarted && !replayer) session.start(start);
    exit = await child.exited;
  } catch (error) {
    await proxy.close();
    await session.close().finally(() => child?.releaseSignals());
    throw error;
  }
  await proxy.close();
  const { isHooked, failure } = traffic.addReports();
  if (failure) session.fail(failure);
  const ending = { exitCode: exit.code, signal: exit.signal, unrecorded: traffic.unrecorded };
  const summary = await session.close(ending).finally(child.releaseSignals);
  return { ...summary, exit, traffic, isHooked, rejected: [...proxy.tunnels.rejected] };
}
