import { hasCode, messageOf, quote, ThreadsealError } from "../../base/errors.ts";
import { type Entry, parseEntry } from "../../records/entry.ts";
import { type Item, lastItem, queryPages, type Table } from "../../storage/table.ts";
import { ordinal, partition, storeDamaged } from "./layout.ts";

/** An entry's exact text, which is what the tree hashes. */
export interface LogLine {
  index: number;
  line: string;
}

/** One log item holds all the entries of one commit, keyed by the first one's index. */
export function linesOf(item: Item): LogLine[] {
  const first = Number(item.sk);
  return item.value.split("\n").map((line, i) => ({ index: first + i, line }));
}

export async function logSize(table: Table, packageId: string): Promise<number> {
  const item = await lastItem(table, partition.log(packageId));
  return item ? Number(item.sk) + item.value.split("\n").length : 0;
}

/** The entries from `start` up to `end`, a batch at a time. Throws if any of them is missing. */
export async function* readLog(table: Table, packageId: string, start: number, end: number): AsyncGenerator<LogLine[]> {
  if (start >= end) return;
  const pk = partition.log(packageId);
  const first = await lastItem(table, pk, ordinal(start));
  let next = start;
  const take = (items: Item[]): LogLine[] => {
    const lines = items.flatMap(linesOf).filter(({ index }) => index >= start && index < end);
    for (const { index } of lines) if (index !== next++) throw brokenLog(packageId, next - 1);
    return lines;
  };
  if (first) yield take([first]);
  if (next < end) {
    const range = { pk, from: ordinal(next), to: ordinal(end - 1), limit: Math.min(256, end - next) };
    for await (const items of queryPages(table, range)) yield take(items);
  }
  if (next < end) throw brokenLog(packageId, next);
}

/** The entries before `end`, newest first. */
export async function* readLogBackward(table: Table, packageId: string, end: number): AsyncGenerator<LogLine[]> {
  if (end <= 0) return;
  const range = { pk: partition.log(packageId), to: ordinal(end - 1), descending: true, limit: 256 };
  let next = end - 1;
  for await (const items of queryPages(table, range)) {
    const lines = items.flatMap((item) => linesOf(item).reverse()).filter(({ index }) => index < end);
    for (const { index } of lines) if (index !== next--) throw brokenLog(packageId, next + 1);
    yield lines;
  }
  if (next >= 0) throw brokenLog(packageId, next);
}

export async function readLogLines(table: Table, packageId: string, start: number, end: number): Promise<LogLine[]> {
  const all: LogLine[] = [];
  for await (const lines of readLog(table, packageId, start, end)) all.push(...lines);
  return all;
}

/** Parses an entry of this store's own log; undefined for a kind that this version does not know. */
export function entryOf(packageId: string, { index, line }: LogLine): Entry | undefined {
  try {
    return parseEntry(line);
  } catch (error) {
    if (hasCode(error, "ERR_UNSUPPORTED_FORMAT")) throw error;
    // The parser's words can quote the line; an entry holds no payload, so that is safe to show.
    throw storeDamaged(`Entry ${index} of ${quote(packageId)} is malformed: ${messageOf(error)}`);
  }
}

function brokenLog(packageId: string, index: number): Error {
  return storeDamaged(`Entry ${index} of ${quote(packageId)} is missing from the log`);
}

export function noPackage(packageId: string): ThreadsealError {
  return new ThreadsealError("ERR_PACKAGE_NOT_FOUND", `There is no package ${quote(packageId)}`);
}

/** The entry at an index that an item states, and which may therefore be anything. */
export async function entryAt(table: Table, packageId: string, index: unknown): Promise<Entry | undefined> {
  if (typeof index !== "number" || !Number.isSafeInteger(index) || index < 0) return undefined;
  const item = await lastItem(table, partition.log(packageId), ordinal(index));
  const line = item && linesOf(item).find((each) => each.index === index);
  return line && entryOf(packageId, line);
}
