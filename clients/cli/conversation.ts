// Runs and calls as lines for a terminal.
import type { Turn } from "../../shared/calls/dialect.ts";
import { byConversation, turnsOfStep } from "../../shared/runs/read-run.ts";
import type { MessageDiff, RunDetail, RunStep } from "../../shared/runs/shapes.ts";
import { describePart } from "../../shared/runs/text.ts";
import {
  describeCost,
  describeOutcome,
  formatCost,
  formatDuration,
  formatTime,
  formatTokens,
  millisecondsBetween,
  plural,
  short,
} from "../words.ts";
import { columns, formatDifference } from "./format.ts";

const ROLE_WIDTH = 10;

export function turnLines(turns: readonly Turn[], margin = ""): string[] {
  return turns.flatMap(({ role, parts }) =>
    parts
      .flatMap((part) => `${part.kind === "call" ? "calls " : ""}${describePart(part)}`.split(/\r?\n/))
      .map((line, i) =>
        `${margin}${(i === 0 ? role : "").padEnd(ROLE_WIDTH)} ${line.replaceAll("\t", "    ")}`.trimEnd(),
      ),
  );
}

function stepLines(step: RunStep): string[] {
  const { kind, name, executionId, startedAt, finishedAt, spent, error, replayed, warning } = step;
  const facts = [
    `${kind === "model" ? "" : `${kind} `}${name}`,
    executionId && short(executionId),
    (executionId || kind === "span") && formatDuration(millisecondsBetween(startedAt, finishedAt)),
    spent && spent.inputTokens + spent.outputTokens > 0 && `${formatTokens(spent)} · ${formatCost(spent.cost)}`,
    replayed && "replayed",
    error !== undefined && `FAILED: ${error}`,
    warning,
  ];
  return [`  ▸ ${facts.filter(Boolean).join(" · ")}`, ...turnLines(turnsOfStep(step), "    ")];
}

function runRows(run: RunDetail): string[][] {
  const rows = {
    run: run.name,
    package: run.packageId,
    [run.command ? "command" : "root span"]: run.title,
    "fork of": run.forkOf,
    source: run.source === "spans" && "spans, which hold no exact bytes; it cannot be replayed",
    outcome: describeOutcome(run),
    started: `${formatTime(run.startedAt)}, took ${formatDuration(millisecondsBetween(run.startedAt, run.updatedAt))}`,
    calls: `${plural(run.calls, "model call")}, ${plural(run.toolCalls, "recorded tool call")}`,
    tokens: formatTokens(run),
    cost: describeCost(run),
  };
  return Object.entries(rows).flatMap(([name, value]) => (value ? [[name, value]] : []));
}

export function runLines(run: RunDetail): string[] {
  return columns(runRows(run)).concat(
    byConversation(run).flatMap(({ title, steps }, i) => [
      "",
      i < run.conversations.length ? `Conversation ${i + 1}: ${title}` : title,
      ...steps.flatMap(stepLines),
    ]),
  );
}

export function messageDiffLines({ conversations }: MessageDiff): string[] {
  return conversations.flatMap(({ title, settings, shared, before, after }, i) => [
    ...(i > 0 ? [""] : []),
    title,
    ...settings.map(formatDifference),
    ...(shared > 0 ? [`  ${plural(shared, "message")} the same`] : []),
    ...turnLines(before, "- "),
    ...turnLines(after, "+ "),
  ]);
}
