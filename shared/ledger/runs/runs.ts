// Runs are read straight from the log, newest first, so a list needs no index and costs the same in a store of any size.
import { mapBounded } from "../../base/async.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { spanOf } from "../../calls/call.ts";
import { TRACE_BRANCH } from "../../calls/spans/span.ts";
import { type ExecutionContent, normalizeExecutionId } from "../../records/execution.ts";
import type { Chain } from "../../runs/chain.ts";
import { readCall } from "../../runs/read-call.ts";
import { happeningsIn, readRun } from "../../runs/read-run.ts";
import type { CallMessages, RunDetail, RunInfo } from "../../runs/shapes.ts";
import { SharedPieces } from "../../runs/shared-pieces.ts";
import { summarize } from "../../runs/summary.ts";
import type { BranchHead } from "../core/branches.ts";
import { findBranch } from "../core/branches.ts";
import type { Caller } from "../core/caller.ts";
import { getLoggedRecord } from "../core/check-against-log.ts";
import { itemKey, itemValue } from "../core/layout.ts";
import { entryOf, logSize, noPackage, readLogBackward } from "../core/log-reader.ts";
import { decodeCursor, encodeCursor, type Page, type PageRequest } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import { notFound } from "../core/stored-records.ts";
import { latestHead } from "../reading/branches.ts";
import { MAX_SCANNED_ENTRIES } from "../reading/listing.ts";
import { PackageReader } from "./package-reader.ts";

/** Each branch once, at its last move before `end`. A null marks how far the log has been gone through. */
async function* lastMoves(
  store: Store,
  packageId: string,
  end: number,
  size: number,
): AsyncGenerator<{ index: number; head: { name: string; to: string } | null }> {
  const seen = new Set<string>();
  for await (const lines of readLogBackward(store.table, packageId, end)) {
    const moves = lines.flatMap((line) => {
      const entry = line.line.includes('"kind":"branch"') ? entryOf(packageId, line) : undefined;
      return entry?.kind === "branch" && !seen.has(entry.id) && seen.add(entry.id)
        ? { index: line.index, name: entry.id, to: entry.to }
        : [];
    });
    // One that moved again after `end` was on an earlier page.
    const items =
      end === size
        ? []
        : await store.table.getMany(
            moves.map(({ name }) => itemKey.branch(packageId, name)),
            { bodies: false },
          );
    for (const [i, { index, ...head }] of moves.entries())
      if (!items[i] || itemValue<BranchHead>(items[i]).index === index) yield { index, head };
    yield { index: lines.at(-1)?.index ?? 0, head: null };
  }
}

/** The one that was written to last comes first. */
export async function listRuns(
  store: Store,
  { packageId, limit, cursor }: PageRequest & { packageId: string },
): Promise<Page<RunInfo>> {
  const size = await logSize(store.table, packageId);
  if (size === 0) throw noPackage(packageId);
  const end = Math.min(size, Number(decodeCursor(cursor, /^\d{1,15}$/) ?? size));
  const [reader, chains] = [new PackageReader(store, packageId, size), [] as Chain[]];
  let next = 0;
  for await (const { index, head } of lastMoves(store, packageId, end, size)) {
    const links = head ? await reader.links(head.to) : [];
    if (head && links.length > 0) chains.push({ name: head.name, links });
    if (chains.length < limit && Math.max(end - index, reader.entriesRead) < MAX_SCANNED_ENTRIES) continue;
    next = index;
    break;
  }
  return {
    items: await mapBounded(chains, 100, (chain) => summarize(chain, reader.lookUp)),
    nextCursor: next > 0 ? encodeCursor(String(next)) : null,
  };
}

export async function findChain(
  store: Store,
  packageId: string,
  name: string,
): Promise<{ chain: Chain; reader: PackageReader }> {
  const head = await latestHead(store, packageId, name);
  const reader = new PackageReader(store, packageId, await logSize(store.table, packageId));
  const links = head ? await reader.links(head.revisionHash) : [];
  if (links.length > 0) return { chain: { name, links }, reader };
  throw new ThreadsealError("ERR_NOT_FOUND", `There is no run ${quote(name)} in the package ${quote(packageId)}`);
}

export async function getRun(store: Store, packageId: string, name: string): Promise<RunDetail> {
  const { chain, reader } = await findChain(store, packageId, name);
  return readRun(chain, reader.lookUp);
}

export async function getCall(
  store: Store,
  caller: Caller,
  executionId: string,
  inPackage?: string,
): Promise<ExecutionContent & CallMessages> {
  const { value, packageId } = await getLoggedRecord(store, caller, "execution", normalizeExecutionId(executionId));
  if (packageId !== (inPackage ?? packageId)) throw notFound("execution", executionId, inPackage);
  const reader = new PackageReader(store, packageId, await logSize(store.table, packageId));
  const pieces = new SharedPieces(reader.lookUp);
  const alone = await readCall(value, pieces);
  // Some emitters say all of it in log records.
  const traceId = alone.prompt.length === 0 || alone.answer.length === 0 ? spanOf(value)?.traceId : undefined;
  const trace = traceId && (await findBranch(store, packageId, TRACE_BRANCH + traceId));
  const links = trace
    ? await new PackageReader(store, packageId, await logSize(store.table, packageId)).links(trace.revisionHash)
    : [];
  const inTrace = (await happeningsIn(links, pieces)).find(({ call }) => call?.executionId === value.executionId);
  const { prompt, answer } = inTrace?.read ?? alone;
  return { ...value, prompt, answer };
}
