import type { OriginReport } from "../../shared/codec/history/origin-report.ts";
import type { Progress } from "../../shared/ledger/core/progress.ts";
import type { Difference } from "../../shared/records/diff.ts";
import { describeFlaws, formatBytes, plural } from "../words.ts";
import { formatJson, note, safeLine, showProgress } from "./output.ts";

export { formatBytes, plural, short } from "../words.ts";

export function formatCounts({
  artifacts,
  revisions,
  executions,
}: Record<"artifacts" | "revisions" | "executions", number>): string {
  return `${plural(artifacts, "artifact")}, ${plural(revisions, "revision")}, ${plural(executions, "execution")}`;
}

/** Lines up rows of cells. The last cell of a row may be of any length. */
export function columns(rows: readonly (readonly string[])[], indent = ""): string[] {
  const cells = rows.map((row) => row.map(safeLine));
  const widths: number[] = [];
  for (const row of cells)
    for (const [i, cell] of row.slice(0, -1).entries()) widths[i] = Math.min(60, Math.max(widths[i] ?? 0, cell.length));
  return cells.map((row) =>
    (indent + row.map((cell, i) => cell.padEnd(i < row.length - 1 ? (widths[i] ?? 0) : 0)).join("  ")).trimEnd(),
  );
}

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…` : text;
}

export const CHANGE_MARKS = { added: "+", removed: "-", changed: "~", damaged: "!" } as const;

export function formatDifference({ path, change, before, after, note }: Difference): string {
  const values = [before, after].filter((value) => value !== undefined).map((value) => formatJson(value));
  const [a = "", b = ""] = values;
  // Long values often begin alike, so both are shown from just before where they part.
  let same = 0;
  while (values.length === 2 && same < a.length && a[same] === b[same]) same++;
  const from = Math.max(a.length, b.length) > 100 && same > 40 ? same - 20 : 0;
  return `${CHANGE_MARKS[change]} ${path}: ${note ?? values.map((text) => clip((from ? "…" : "") + text.slice(from), 100)).join(" → ")}`;
}

const TRUST_WORDS = { trusted: "trusted", vouched: "trusted by the exporter", untrusted: "NOT TRUSTED" } as const;

export function formatOrigins(origins: readonly OriginReport[]): string[] {
  return origins.flatMap((each) => {
    const { origin, role, fingerprint, trust, entries, firstSealed } = each;
    return [
      `  ${role === "exporter" ? "Exported by" : "Imported from"} ${origin}`,
      `    key ${fingerprint}, ${TRUST_WORDS[trust]}`,
      `    ${plural(entries, "entry")}; ${plural(firstSealed, "record")} first sealed there`,
      ...describeFlaws(each).map((line) => `    ${line}`),
    ];
  });
}

/** Shows progress on a terminal, once the work has lasted long enough to wonder about. */
export function progressMeter({ evenPiped = false } = {}): ((progress: Progress) => void) | undefined {
  if (!process.stderr.isTTY && !evenPiped) return undefined;
  // A log gets a whole line, and so few of them.
  const [show, pause] = process.stderr.isTTY ? [showProgress, 100] : [note, 10_000];
  let next = Date.now() + Math.max(300, pause);
  return ({ phase, done, total, unit }) => {
    if (Date.now() < next) return;
    next = Date.now() + pause;
    const amount = unit === "bytes" ? formatBytes(done) : plural(done, "entry");
    show(`${phase}: ${amount}${total ? ` (${Math.floor((100 * done) / total)}%)` : ""}`);
  };
}

export function describeUntrusted({ origin, fingerprint }: { origin: string; fingerprint: string }): string {
  return `The record came from ${origin} under key ${fingerprint}, which is NOT TRUSTED.`;
}
