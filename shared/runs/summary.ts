// A run in one line. It takes the executions and the run's two marks, and no prompt or answer.
import { defined } from "../base/errors.ts";
import { compareText } from "../base/text.ts";
import { isToolCall } from "../calls/call.ts";
import { listOf, textOf } from "../calls/dialect.ts";
import { at } from "../calls/events.ts";
import type { ArtifactLookup } from "../calls/join-pieces.ts";
import { RUN_END_ROLE, RUN_START_ROLE } from "../calls/run-marks.ts";
import { errorInSpan } from "../calls/spans/kinds.ts";
import { SPAN_ROLES, timeOf } from "../calls/spans/span.ts";
import type { ExecutionContent } from "../records/execution.ts";
import type { Json } from "../records/json.ts";
import { isJsonObject } from "../records/json.ts";
import { type Chain, isTrace, type Link, namedIn } from "./chain.ts";
import { withoutWrappers } from "./read-spans.ts";
import type { RunInfo } from "./shapes.ts";
import { spentOn, totalOf, usageBy } from "./spending.ts";

interface Marks {
  start: Json | undefined;
  end: Json | undefined;
  isEnded: boolean;
  /** Without what a fork took over from the run that it left. */
  ownLinks: Link[];
  ownCalls: ExecutionContent[];
}

export async function marksOf({ links }: Chain, lookUp: ArtifactLookup): Promise<Marks> {
  if (isTrace(links))
    return {
      start: undefined,
      end: undefined,
      isEnded: namedIn(links, SPAN_ROLES.root).length > 0,
      ownLinks: links,
      ownCalls: withoutWrappers(links.flatMap(({ executions }) => executions)),
    };
  const [startHash, endHash] = [namedIn(links, RUN_START_ROLE).at(-1), namedIn(links.slice(-1), RUN_END_ROLE)[0]];
  const [start, end] = await Promise.all(
    [startHash, endHash].map(async (mark) => mark && (await lookUp(mark))?.payload),
  );
  // A program that records itself marks no start, but its end counts its own calls.
  const counted = Number(at(end, "calls")) + Number(at(end, "toolCalls"));
  const first = startHash
    ? links.findIndex((link) => namedIn([link], RUN_START_ROLE)[0] === startHash)
    : links.length - 1 - counted;
  const ownLinks = links.slice(Math.max(0, first || 0));
  const forkedAt = at(start, "forkOf") ? textOf(at(start, "startedAt")) : "";
  const ownCalls = ownLinks.flatMap(({ executions }) => executions).filter(({ startedAt }) => startedAt >= forkedAt);
  return { start, end, isEnded: endHash !== undefined, ownLinks, ownCalls };
}

function commandLine(words: readonly string[]): string {
  return words.map((word) => (/^[^\s"']+$/.test(word) ? word : JSON.stringify(word))).join(" ");
}

export async function summarize(chain: Chain, lookUp: ArtifactLookup): Promise<RunInfo> {
  const { start, end, isEnded, ownLinks, ownCalls } = await marksOf(chain, lookUp);
  const { revisionHash, revision } = defined(chain.links.at(-1));
  const modelCalls = ownCalls.filter((call) => !isToolCall(call));
  const rows = (await spentOn(modelCalls)).map((spent, i) => {
    const { startedAt, model } = defined(modelCalls[i]);
    return { ...spent, day: startedAt.slice(0, 10), model, calls: 1 };
  });
  // A root's name and times are in its own payload, and none of its pieces is needed.
  const roots = await Promise.all(
    namedIn(chain.links, SPAN_ROLES.root).map(async (root) => (await lookUp(root))?.payload),
  );
  const [root] = roots
    .filter(isJsonObject)
    .sort((a, b) => compareText(timeOf(a.startTimeUnixNano), timeOf(b.startTimeUnixNano)));
  const failures = ownCalls.filter(({ status }) => status === "failure").length;
  const times = [
    ...(root ? [timeOf(root.startTimeUnixNano)] : []),
    ...ownLinks.map((link) => link.revision.metadata.timestamp),
    ...ownCalls.flatMap(({ startedAt, finishedAt }) => [startedAt, finishedAt]),
  ].sort();
  const [command, exitCode] = [
    at(start, "command") ? listOf(at(start, "command")).map(textOf) : null,
    at(end, "exitCode"),
  ];
  return {
    name: chain.name,
    packageId: revision.packageId,
    revisionHash,
    source: isTrace(chain.links) ? "spans" : "recorder",
    command,
    title: root ? textOf(root.name) : commandLine(command ?? []),
    forkOf: textOf(at(start, "forkOf")) || undefined,
    finished: isEnded,
    exitCode: typeof exitCode === "number" ? exitCode : null,
    signal: textOf(at(end, "signal")) || null,
    startedAt: defined(times[0]),
    updatedAt: defined(times.at(-1)),
    calls: modelCalls.length,
    toolCalls: ownCalls.length - modelCalls.length,
    failures: failures || (root && errorInSpan(root, {}) ? 1 : 0),
    ...totalOf(rows),
    usage: usageBy(rows, "day", "model"),
  };
}
