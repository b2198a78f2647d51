import { quote, ThreadsealError } from "../../../shared/base/errors.ts";
import type { Page } from "../../../shared/ledger/core/paging.ts";
import type { LogItem } from "../../../shared/ledger/reading/results.ts";
import type { Branch } from "../../../shared/records/branch.ts";
import type { Execution } from "../../../shared/records/execution.ts";
import type { Revision } from "../../../shared/records/revision.ts";
import type { PageOptions } from "../../sdk/options.ts";
import { paginate } from "../../sdk/paging.ts";
import { usage } from "../failure.ts";
import { clip, columns, short } from "../format.ts";
import { drawGraph } from "../graph.ts";
import { note, report } from "../output.ts";
import { describeRule } from "../spans.ts";
import { choosePackage, find, type PackageOptions, withStore } from "../store.ts";
import { allBranches } from "./branch.ts";

interface LogOptions extends PackageOptions {
  executions?: boolean;
  entries?: boolean;
  limit?: number;
}

export async function log(revision: string | undefined, options: LogOptions): Promise<void> {
  const limit = options.limit ?? (process.stdout.isTTY && !options.json ? 50 : Number.POSITIVE_INFINITY);
  const notes: string[] = [];
  async function take<T>(noun: string, read: (page: PageOptions) => Promise<Page<T>>): Promise<T[]> {
    const items: T[] = [];
    for await (const item of paginate((cursor) => read({ cursor, limit: Math.min(500, limit + 1) }))) {
      if (items.length === limit) {
        notes.push(`There are more ${noun}; -n shows as many as you like.`);
        break;
      }
      items.push(item);
    }
    if (items.length === 0) notes.push(`There are no ${noun} yet.`);
    return items;
  }

  const wantsList = options.executions || options.entries;
  if (revision !== undefined && wantsList)
    throw usage("--executions and --entries list a whole package; leave out the revision");
  await withStore(options, async (client) => {
    if (revision === undefined && options.package === undefined && !wantsList) {
      const packages = await take("packages", (page) => client.listPackages(page));
      return report(options, { packages }, () =>
        columns(packages.map(({ packageId, createdAt }) => [packageId, `since ${createdAt}`])),
      );
    }
    const start = revision === undefined ? undefined : await find(client, revision, options, "revision");
    const packageId = start?.packageId ?? (await choosePackage(client, options.package));
    if (packageId === undefined) throw usage("Name the package with --package");
    if ((await client.listEntries(packageId, { limit: 1 })).items.length === 0) {
      throw new ThreadsealError(
        "ERR_PACKAGE_NOT_FOUND",
        `There is no package ${quote(packageId)}; \`threadseal log\` lists them`,
      );
    }
    if (options.entries) {
      const entries = await take("entries", (page) => client.listEntries(packageId, { ...page, order: "newest" }));
      return report(options, { packageId, entries }, () => columns(entries.map(describeEntry)));
    }
    if (options.executions) {
      const executions = await take("executions", (page) =>
        client.listExecutions(packageId, { ...page, order: "newest" }),
      );
      return report(options, { packageId, executions }, () => columns(executions.map(describeExecution)));
    }
    const revisions = await take("revisions", (page) =>
      start ? client.listAncestry(start.id, page) : client.listRevisions(packageId, { ...page, order: "newest" }),
    );
    const branches = await allBranches(client, packageId);
    report(options, { packageId, branches, revisions }, () => drawRevisions(revisions, branches));
  });
  note(...notes);
}

/** `revisions` must be newest first. */
export function drawRevisions(revisions: readonly Revision[], branches: readonly Branch[]): string[] {
  const names = new Map<string, string[]>();
  for (const { revisionHash, name } of branches) names.set(revisionHash, [...(names.get(revisionHash) ?? []), name]);
  return drawGraph(
    revisions.map(({ revisionHash, parentRevisionHash, message, author, timestamp }) => {
      const heads = names.has(revisionHash) ? ` (${names.get(revisionHash)?.join(", ")})` : "";
      const label = `${short(revisionHash)}${heads} ${clip(message, 72)}  · ${clip(author, 24)}, ${timestamp.slice(0, 19)}Z`;
      return { id: revisionHash, parent: parentRevisionHash, label };
    }),
  );
}

export function durationOf({ startedAt, finishedAt }: Execution): string {
  return `${Date.parse(finishedAt) - Date.parse(startedAt)} ms`;
}

function describeExecution(execution: Execution): string[] {
  const { executionId, startedAt, status, provider, model, revisionHash } = execution;
  return [
    short(executionId),
    startedAt,
    status,
    durationOf(execution),
    `on ${short(revisionHash)}`,
    clip(`${provider} ${model}`, 80),
  ];
}

function describeEntry({ index, entry }: LogItem): string[] {
  const subject =
    entry.kind === "branch"
      ? `${entry.id} → ${short(entry.to)}`
      : entry.kind === "import"
        ? `${entry.id}${entry.trusted ? "" : " (not trusted)"}`
        : entry.kind === "hold"
          ? `${entry.held ? "placed" : "released"}: ${entry.reason}`
          : entry.kind === "erasure"
            ? `${short(entry.id)}: ${entry.reason}`
            : entry.kind === "retention"
              ? describeRule(entry)
              : short(entry.id);
  return [String(index), entry.time, entry.writer, entry.kind, subject + (entry.source ? " (imported)" : "")];
}
