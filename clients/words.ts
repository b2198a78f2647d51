// How the command line and the viewer both put things.

import type { Usage } from "../shared/calls/dialect.ts";
import type { IntactFile } from "../shared/codec/history/judge.ts";
import type { OriginReport } from "../shared/codec/history/origin-report.ts";
import type { RunInfo } from "../shared/runs/shapes.ts";

export function short(id: string): string {
  return id.includes("-") ? id.slice(0, 8) : id.slice(0, 12);
}

export function plural(count: number, noun: string): string {
  const word = count === 1 ? noun : noun.replace(/y$/, "ie").replace(/ch$/, "che").concat("s");
  return `${count.toLocaleString("en-US")} ${word}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B`;
}

/** How much of its package's log an export proves that it holds. */
export function describeExtent({ scope, base, origins }: NonNullable<IntactFile["history"]>): string {
  if (scope === "partial" && !base) return "a part of its log";
  const own = scope === "whole" ? "complete up to its seal" : `complete from entry ${base} to its seal`;
  const lacksSource = origins.some(({ role, missing }) => role === "source" && missing > 0);
  return lacksSource ? `${own} in the exporter's log, but with only a part of its sources' logs` : own;
}

/** What a reader should know about one log beside its trust. An older store's answers lack these fields. */
export function describeFlaws({ missing, gaps, seal, clockWentBackAt }: OriginReport): string[] {
  const named = (gaps ?? []).slice(0, 5);
  const stretches = named.map(({ start, end }) => (end - start > 1 ? `${start} to ${end - 1}` : String(start)));
  const more = named.reduce((sum, { start, end }) => sum + end - start, 0) < missing ? ", and more" : "";
  return [
    ...(missing > 0
      ? [
          `Only a part: ${seal.size - missing} of its ${plural(seal.size, "entry")}. Left out: ${stretches.join(", ")}${more}`,
        ]
      : []),
    ...(clockWentBackAt === undefined ? [] : [describeClock(clockWentBackAt)]),
  ];
}

function describeClock(index: number): string {
  return `Its clock ran backwards at entry ${index}, so go by the log's order and not by its times`;
}

/** "Existed by" is said only of anchors that were checked. The rest are counted. */
export function describeAnchors({ anchors = [], missingAnchors = [], history }: IntactFile): string[] {
  const proven = anchors.flatMap(({ origin, size, existedBy, says }) => {
    const total = Math.max(...(history?.origins ?? []).map(({ seal }) => (seal.origin === origin ? seal.size : 0)));
    const extent = size < total ? `The first ${size} of the ${plural(total, "entry")}` : `The ${plural(size, "entry")}`;
    return existedBy ? `${extent} of ${origin} existed by ${existedBy}, says ${says}` : [];
  });
  const exporter = history?.origins.at(-1)?.origin;
  const isOwnAnchored = anchors.some(({ origin, existedBy }) => existedBy && origin === exporter);
  const unchecked = anchors.length - proven.length;
  return [
    ...proven,
    ...(proven.length > 0 && !isOwnAnchored ? ["That says nothing of what the exporter added itself"] : []),
    ...missingAnchors,
    ...(unchecked > 0
      ? [`Not checked: ${plural(unchecked, "anchor")}, for want of the authority's root or the witness's key`]
      : []),
  ];
}

export function formatDuration(milliseconds: number): string {
  if (Math.abs(milliseconds) < 1000) return `${milliseconds} ms`;
  if (Math.abs(milliseconds) < 60_000) return `${(milliseconds / 1000).toFixed(1)} s`;
  return `${Math.floor(milliseconds / 60_000)} min ${Math.floor((milliseconds % 60_000) / 1000)} s`;
}

/** In UTC, as the record has it, so that two people who compare notes read the same. */
export function formatTime(time: string): string {
  return time.replace(/^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:\.\d+)?Z$/, "$1 $2 UTC");
}

export function formatNumber(value: number): string {
  return value.toLocaleString("en-US");
}

export function formatCost(cost: number | null): string {
  if (cost === null) return "unpriced";
  return cost > 0 && cost < 0.0001 ? "<$0.0001" : `$${cost.toFixed(cost > 0 && cost < 1 ? 4 : 2)}`;
}

export function formatTokens({ inputTokens, cachedTokens, outputTokens }: Usage): string {
  const counts = [
    inputTokens !== undefined &&
      `${formatNumber(inputTokens)} in${cachedTokens ? ` (${formatNumber(cachedTokens)} cached)` : ""}`,
    outputTokens !== undefined && `${formatNumber(outputTokens)} out`,
  ];
  return counts.filter(Boolean).join(", ");
}

/** What is known of a run's cost, where only some of its models have a price. */
export function describeCost({ cost, usage }: Pick<RunInfo, "cost" | "usage">): string {
  const priced = usage.reduce((sum, row) => sum + (row.cost ?? 0), 0);
  return cost === null && priced > 0 ? `${formatCost(priced)} + unpriced` : formatCost(cost);
}

export function describeOutcome({ finished, exitCode, signal, failures }: RunInfo): string {
  const ending = !finished ? "unfinished" : (signal ?? (exitCode === null ? "finished" : `exit ${exitCode}`));
  return failures > 0 ? `${ending}, ${failures} failed` : ending;
}

export function millisecondsBetween(start: string, end: string): number {
  return Date.parse(end) - Date.parse(start);
}
