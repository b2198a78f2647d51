// What `run` says when the program has ended. Each word of it stands on something that was seen.
import { hasCode, ThreadsealError } from "../../shared/base/errors.ts";
import type { Unrecorded, UnrecordedKind } from "../../shared/calls/run-marks.ts";
import type { Difference } from "../../shared/records/diff.ts";
import { nameOf, type Replayer } from "../recorder/replayer.ts";
import type { RunOutcome, RunPlan } from "../recorder/watched-run.ts";
import { escapesIn } from "../recorder/wire/traffic.ts";
import { usage } from "./failure.ts";
import { clip, formatDifference, plural } from "./format.ts";
import { formatJson, note } from "./output.ts";

const MOST_SHOWN = 20;
const MOST_HOSTS = 8;

const REASONS: Record<UnrecordedKind, string> = {
  bypass: "a connection that went round the proxy",
  unread: "TLS that only its client can open; if it has a private CA, name that in SSL_CERT_FILE",
  websocket: "a WebSocket",
  grpc: "gRPC",
  program: "a program that was started without the proxy; `threadseal tap` records an MCP server",
  other: "no model call; --tools records such HTTP too",
  pass: "let through",
  telemetry: "telemetry",
  credentials: "a credential service",
};
const REDACTED_KINDS: Record<string, string> = {
  credentials: "credential",
  keys: "API key string",
  emails: "e-mail",
  custom: "match",
  undecodable: "whole undecodable body",
};
const UNWATCHED =
  "Only in Node and Python can a connection that goes round the proxy be seen, and this program ran neither.";

function some(items: readonly string[], most: number): string[] {
  return items.length > most ? [...items.slice(0, most), `and ${items.length - most} more`] : [...items];
}

function indented(lines: readonly string[]): string[] {
  return some(lines, MOST_SHOWN).map((line) => `  ${line}`);
}

function withCount(host: string, count: number): string {
  return count > 1 ? `${host} (${count.toLocaleString("en-US")})` : host;
}

function describeUnrecorded(heading: string, unrecorded: readonly Unrecorded[], tools: boolean): string[] {
  return Object.entries({ ...REASONS, ...(tools && { other: "not HTTP" }) }).flatMap(([kind, reason]) => {
    const hosts = unrecorded.filter((each) => each.kind === kind).map(({ host, count }) => withCount(host, count));
    return hosts.length > 0 ? `${heading}: ${some(hosts, MOST_HOSTS).join(", ")} (${reason}).` : [];
  });
}

function differencesIn({ details }: ThreadsealError): string[] {
  return indented(((details?.differences ?? []) as Difference[]).map(formatDifference));
}

export function describeFork(divergence: ThreadsealError | undefined, at: number | undefined): string[] {
  return divergence
    ? [`${divergence.message}. Going live.`, ...differencesIn(divergence)]
    : [`Going live at model call ${at}.`];
}

async function describeMissed(replayer: Replayer): Promise<string[]> {
  const { missed } = replayer;
  const described = missed.map(async (call, i) =>
    i < MOST_SHOWN ? `${nameOf(call)}: ${formatJson(clip(await replayer.describe(call), 100))}` : "",
  );
  return indented(await Promise.all(described));
}

async function describeDivergence(
  failure: ThreadsealError,
  replayer: Replayer,
  replayed: number,
  remedy: string,
): Promise<string[]> {
  const [{ missed, flags } = {}, shown] = [failure.details, differencesIn(failure)];
  const ending = missed ? "; these never came:" : shown.length > 0 ? " (recorded → now):" : ".";
  return [
    `Diverged after ${plural(replayed, "replayed call")}${ending}`,
    ...(missed ? await describeMissed(replayer) : shown),
    flags ? `${flags} would let this pass.` : remedy,
  ];
}

function endingOf({ exitCode, signal }: { exitCode: number | null; signal: string | null }): string {
  return signal ?? `exit code ${exitCode}`;
}

function otherEnding({ run }: Replayer, { exit }: RunOutcome): string | undefined {
  const [now, then] = [endingOf({ exitCode: exit.code, signal: exit.signal }), run.exit && endingOf(run.exit)];
  return then && now !== then ? `The program ended with ${now}, and when it was recorded with ${then}.` : undefined;
}

function isAsRecorded(replayer: Replayer, outcome: RunOutcome): boolean {
  const departures = [outcome.traffic.unrecorded, outcome.rejected, replayer.missed, replayer.toolResults.differing];
  return !outcome.forked && !otherEnding(replayer, outcome) && departures.every((list) => list.length === 0);
}

async function describeReplay(replayer: Replayer, outcome: RunOutcome): Promise<string[]> {
  const { replayed, replayedSteps, forked, traffic, isHooked } = outcome;
  const { missed, spared, toolResults } = replayer;
  const lines = [`Replayed ${plural(replayed, "call")}${isAsRecorded(replayer, outcome) ? ", as recorded" : ""}.`];
  if (toolResults.differing.length > 0)
    lines.push("Tool results differed (recorded → now):", ...indented(toolResults.differing.map(formatDifference)));
  if (toolResults.fresh > replayedSteps)
    lines.push(
      "Tools inside the program ran again, with any effects that they have. A replay does not run one that is wrapped in `step`.",
    );
  if (forked) return lines;
  if (missed.length > 0)
    lines.push(
      `${plural(missed.length, "recorded call")} never came, and none was new:`,
      ...(await describeMissed(replayer)),
    );
  if (spared > 0)
    lines.push(`${plural(spared, "recorded call")} did not come, having been made while a replayed step ran.`);
  lines.push(...describeUnrecorded("Went live", traffic.unrecorded, traffic.rules.tools));
  if (traffic.heldBack.size > 0)
    lines.push(
      `Held back: telemetry or requests for credentials, to ${some([...traffic.heldBack], MOST_HOSTS).join(", ")}.`,
    );
  return [...lines, ...[otherEnding(replayer, outcome) ?? [], isHooked ? [] : UNWATCHED].flat()];
}

function likelyCause({ exit, traffic, isHooked, rejected }: RunOutcome): string {
  if (escapesIn(traffic.unrecorded).length > 0 || rejected.length > 0)
    return "Its calls likely went where the lines below say. If the program reads that URL from a variable, give --upstream ENV=URL.";
  if (exit.code !== 0)
    return `It ended with ${endingOf({ exitCode: exit.code, signal: exit.signal })}, likely before its first call; see its own output.`;
  if (traffic.unrecorded.length > 0)
    return "If a host below is its model, that protocol is not known here; give --tools to record all HTTP.";
  return isHooked
    ? "No connection was seen at all, so it likely needed none, or runs its model in a process of its own. Check its arguments and any cache."
    : "Its client may ignore the proxy variables, as Java's does, and Go's for localhost. If it reads its URL from a variable, give --upstream ENV=URL.";
}

function describeRecording({ packageId, branch }: RunPlan, outcome: RunOutcome): string[] {
  const { recorded = 0, counts, hosts = {}, redacted = {}, traffic, isHooked } = outcome;
  const where = `in ${packageId}, on the branch ${branch}`;
  const unrecorded = describeUnrecorded("Not recorded", traffic.unrecorded, traffic.rules.tools);
  if (recorded === 0 || !counts) {
    const kept = outcome.isStarted ? ` The run's start and end are ${where}.` : "";
    return [
      `The program made no call through the proxy, so nothing was recorded of its calls.${kept}`,
      likelyCause(outcome),
      ...unrecorded,
    ];
  }
  const kinds = [
    plural(counts.calls, "model call"),
    ...(counts.toolCalls > 0 ? [plural(counts.toolCalls, "tool call")] : []),
  ];
  const places = some(
    Object.entries(hosts).map(([host, count]) => withCount(host, count)),
    MOST_HOSTS,
  );
  const removed = Object.entries(redacted).map(([kind, count]) => plural(count, REDACTED_KINDS[kind] ?? kind));
  return [
    `Recorded ${plural(recorded, "call")} ${where}.`,
    `  ${kinds.join(" and ")}${places.length > 0 ? `, to ${places.join(", ")}` : ""}${counts.failures > 0 ? `; ${counts.failures} failed` : ""}.`,
    ...(removed.length > 0 ? [`  Redacted: ${removed.join(", ")}.`] : []),
    ...unrecorded,
    ...(isHooked ? [] : [UNWATCHED]),
  ];
}

function describeTrouble({ traffic, rejected, waiting = 0, cause, outbox }: RunOutcome): string[] {
  return [
    ...some(
      [...traffic.unreachable].map(([host, why]) => `Could not reach ${host}: ${why}.`),
      MOST_HOSTS,
    ),
    ...rejected.map(
      (host) =>
        `A client of ${host} does not trust this run's CA, and lost a connection. Its later ones were left unopened; --pass ${host} spares the first.`,
    ),
    ...(waiting > 0
      ? [
          `${plural(waiting, "write")} could not be stored (${cause}), and wait in ${outbox}. \`threadseal flush\` sends them.`,
        ]
      : []),
  ];
}

/** Under `--strict`, a record that may lack a call is a failure. */
function escapeIn({ strict, replayer }: RunPlan, outcome: RunOutcome): ThreadsealError | undefined {
  const { traffic, rejected, isHooked, recorded = 0, replayed, exit, forked } = outcome;
  const hosts = [...new Set([...escapesIn(traffic.unrecorded).map(({ host }) => host), ...rejected])];
  const isBlind = !isHooked && !replayer && recorded + replayed === 0 && exit.code === 0;
  if (!strict || (hosts.length === 0 && !isBlind)) return undefined;
  const message =
    isBlind && hosts.length === 0
      ? "--strict: no call was recorded, and the program could not be watched for calls that escaped"
      : `--strict: traffic to ${some(hosts, MOST_HOSTS).join(", ")} escaped the record; give --pass HOST for any that may`;
  const details = { unrecorded: traffic.unrecorded };
  return new ThreadsealError(replayer && !forked ? "ERR_REPLAY_DIVERGED" : "ERR_UNAVAILABLE", message, { details });
}

/** Tells the user how the run went, and throws if it failed. Gives what `--json` prints. */
export async function conclude(
  plan: RunPlan,
  outcome: RunOutcome,
  { tell = note, remedy = "--fork would go live from here." } = {},
): Promise<object> {
  const { packageId, branch, replayer, fork } = plan;
  const { recorded = 0, replayed, waiting = 0, forked, failure, exit, traffic } = outcome;
  if (failure !== undefined) {
    tell(
      ...describeTrouble(outcome),
      ...describeUnrecorded(
        replayer && !forked ? "Went live" : "Not recorded",
        traffic.unrecorded,
        traffic.rules.tools,
      ),
    );
    if (replayer && hasCode(failure, "ERR_REPLAY_DIVERGED")) {
      tell(...(await describeDivergence(failure, replayer, replayed, remedy)));
      if (failure.details?.missed) tell(...[otherEnding(replayer, outcome) ?? []].flat());
    }
    throw failure;
  }
  if (replayer) tell(...(await describeReplay(replayer, outcome)));
  if (!replayer || forked) tell(...describeRecording(plan, outcome));
  tell(...describeTrouble(outcome));
  if (fork?.at && !forked)
    throw usage(`--fork-at ${fork.at}: the program made fewer model calls than that, so none went live`);
  const escaped = escapeIn(plan, outcome);
  if (escaped) throw escaped;
  return {
    packageId,
    branch: outcome.isStarted ? branch : null,
    recorded,
    replayed,
    waiting,
    exitCode: exit.code,
    signal: exit.signal,
    unrecorded: traffic.unrecorded,
    asRecorded: replayer && isAsRecorded(replayer, outcome),
  };
}
