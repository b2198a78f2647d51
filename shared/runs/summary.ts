// A run in one line. It takes the executions and the run's two marks, and no prompt or answer.
import { defined } from "../base/errors.ts";
import { isToolCall } from "../calls/call.ts";
import { listOf, textOf } from "../calls/dialect.ts";
import { at } from "../calls/events.ts";
import type { ArtifactLookup } from "../calls/join-pieces.ts";
import { RUN_END_ROLE, RUN_START_ROLE } from "../calls/run-marks.ts";
import type { ExecutionContent } from "../records/execution.ts";
import type { Json } from "../records/json.ts";
import { type Chain, type Link, namedIn } from "./chain.ts";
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
  const times = [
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
    source: "recorder",
    command,
    title: commandLine(command ?? []),
    forkOf: textOf(at(start, "forkOf")) || undefined,
    finished: isEnded,
    exitCode: typeof exitCode === "number" ? exitCode : null,
    signal: textOf(at(end, "signal")) || null,
    startedAt: defined(times[0]),
    updatedAt: defined(times.at(-1)),
    calls: modelCalls.length,
    toolCalls: ownCalls.length - modelCalls.length,
    failures: ownCalls.filter(({ status }) => status === "failure").length,
    ...totalOf(rows),
    usage: usageBy(rows, "day", "model"),
  };
}
