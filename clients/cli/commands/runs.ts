import type { RunInfo } from "../../../shared/runs/shapes.ts";
import { usageBy } from "../../../shared/runs/spending.ts";
import { summarize } from "../../../shared/runs/summary.ts";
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
} from "../../words.ts";
import { clip, columns } from "../format.ts";
import type { TrustOptions } from "../input-file.ts";
import { note, report } from "../output.ts";
import { runsInFile } from "../runs-in-file.ts";
import { type PackageOptions, withStore } from "../store.ts";

interface ListOptions extends PackageOptions {
  limit?: number;
}

/** A person gets a screenful, and a program everything. */
async function take<Item>(
  items: AsyncIterable<Item> | Iterable<Item>,
  noun: string,
  { limit, json }: ListOptions,
): Promise<Item[]> {
  const [most, taken] = [limit ?? (process.stdout.isTTY && !json ? 50 : Number.POSITIVE_INFINITY), [] as Item[]];
  for await (const item of items) {
    if (taken.length === most) {
      note(`There are more ${noun}; -n shows as many as you like.`);
      break;
    }
    taken.push(item);
  }
  if (taken.length === 0) note(`There are no ${noun}.`);
  return taken;
}

export async function runs(
  path: string | undefined,
  options: ListOptions & TrustOptions & { by?: "model" | "day" },
): Promise<void> {
  const { by, package: packageId } = options;
  const bounds = by ? { limit: options.limit ?? Number.POSITIVE_INFINITY } : options;
  const file = path === undefined ? undefined : await runsInFile(path, options);
  const found = file
    ? await Promise.all((await take(file.chains, "runs", bounds)).map((chain) => summarize(chain, file.lookUp)))
    : await withStore(options, (client) => take(client.runs.list({ packageId }), "runs", bounds));
  if (!by) return report(options, { runs: found }, () => describeRuns(found));
  const totals = usageBy(
    found.flatMap(({ usage }) => usage),
    by,
  );
  report(options, { totals }, () =>
    columns(totals.map((row) => [row[by], plural(row.calls, "call"), formatTokens(row), formatCost(row.cost)])),
  );
}

function describeRuns(found: readonly RunInfo[]): string[] {
  const isMixed = new Set(found.map(({ packageId }) => packageId)).size > 1;
  return columns(
    found.map((run) => [
      ...(isMixed ? [run.packageId] : []),
      run.name,
      formatTime(run.startedAt),
      describeOutcome(run),
      formatDuration(millisecondsBetween(run.startedAt, run.updatedAt)),
      plural(run.calls, "call") + (run.toolCalls > 0 ? `, ${plural(run.toolCalls, "tool call")}` : ""),
      formatTokens(run),
      describeCost(run),
      clip(run.title, 60),
    ]),
  );
}

export async function search(text: string, options: ListOptions): Promise<void> {
  const matches = await withStore(options, (client) =>
    take(client.runs.search(text, { packageId: options.package }), "matches", options),
  );
  report(options, { matches }, () =>
    columns(
      matches.map(({ packageId, run, executionId, excerpt }) => [
        packageId,
        run ?? "(no run)",
        short(executionId),
        excerpt,
      ]),
    ),
  );
}
