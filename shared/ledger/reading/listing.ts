import { slices } from "../../base/async.ts";
import { LIMITS } from "../../base/limits.ts";
import { utf8Length } from "../../base/platform.ts";
import type { Entry } from "../../records/entry.ts";
import type { Execution } from "../../records/execution.ts";
import { presentRevision, type Revision } from "../../records/revision.ts";
import { getExpected, type Item } from "../../storage/table.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import { requireLogged } from "../core/check-against-log.ts";
import { itemKey, itemValue, partition, storeDamaged } from "../core/layout.ts";
import { entryOf, logSize, readLog, readLogBackward } from "../core/log-reader.ts";
import type { Page } from "../core/paging.ts";
import {
  type Candidates,
  decodeCursor,
  encodeCursor,
  mapFound,
  type PageRequest,
  readPartition,
  toPage,
} from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import {
  findRecord,
  getRecord,
  type LoadedRecord,
  loadRecord,
  type StoredRecord,
  storedRecord,
} from "../core/stored-records.ts";
import type { LogItem, PackageInfo } from "./results.ts";

/** A filtered page ends after looking at this many entries, so that a request's work is bounded. */
export const MAX_SCANNED_ENTRIES = 20_000;

export interface LogRequest extends PageRequest {
  packageId: string;
  order: "oldest" | "newest";
}

export async function listPackages(
  store: Store,
  caller: Caller,
  { limit, cursor }: PageRequest,
): Promise<Page<PackageInfo>> {
  const after = decodeCursor(cursor);
  const found: Item[] = [];
  // Reading only the caller's own ranges keeps other packages' names out of the cursor too.
  for (const prefix of caller.prefixes) {
    const inside = after !== undefined && byBytes(after, prefix) >= 0;
    const query = { pk: partition.packages, from: (inside ? after : prefix) || undefined, limit: limit + 2 };
    found.push(...(await store.table.query(query)).items.filter(({ sk }) => sk !== after && mayUse(caller, sk)));
  }
  const items = [...new Map(found.map((item) => [item.sk, item])).values()].sort((a, b) => byBytes(a.sk, b.sk));
  const page = items
    .slice(0, limit)
    .map((item) => ({ packageId: item.sk, createdAt: itemValue<PackageInfo>(item).createdAt }));
  const last = items.length > limit ? page.at(-1) : undefined;
  return { items: page, nextCursor: last ? encodeCursor(last.packageId) : null };
}

function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

async function scanLog(
  store: Store,
  request: LogRequest,
  kind: Entry["kind"] | undefined,
): Promise<Candidates<LogItem>> {
  const { packageId, order, limit } = request;
  const size = await logSize(store.table, packageId);
  const cursor = decodeCursor(request.cursor, /^\d{1,15}$/);
  const batches =
    order === "oldest"
      ? readLog(store.table, packageId, cursor ? Number(cursor) + 1 : 0, size)
      : readLogBackward(store.table, packageId, Math.min(size, Number(cursor ?? size)));
  const found: Candidates<LogItem>["found"] = [];
  let [scanned, position] = [0, ""];
  for await (const lines of batches) {
    for (const line of lines) {
      // Entries are canonical JSON, so most of the other kinds are passed over without parsing.
      const entry = !kind || line.line.includes(`"kind":"${kind}"`) ? entryOf(packageId, line) : undefined;
      const wanted = entry && (!kind || entry.kind === kind);
      if ((wanted && found.length === limit) || scanned++ === MAX_SCANNED_ENTRIES) return { found, next: position };
      position = String(line.index);
      if (wanted) found.push({ value: { index: line.index, entry }, position });
    }
  }
  return { found, next: undefined };
}

export async function listEntries(store: Store, request: LogRequest, kind?: Entry["kind"]): Promise<Page<LogItem>> {
  return toPage(await scanLog(store, request, kind));
}

/** What a record adds to a page. A revision's metadata appears twice in the answer. */
function weightOf(record: StoredRecord): number {
  return (record.size ?? utf8Length(record.body ?? "")) * (record.kind === "revision" ? 2 : 1) + 200;
}

/** Loads the records that `ids` names, ending the page early once it is heavy. */
async function loadPage<Kind extends "revision" | "execution", T>(
  store: Store,
  kind: Kind,
  ids: Candidates<string>,
  present: (record: LoadedRecord<Kind>) => T,
): Promise<Page<T>> {
  const found: Candidates<T>["found"] = [];
  let weight = 0;
  for (const slice of slices(ids.found, 100)) {
    const keys = slice.map(({ value }) => itemKey.record(kind, value, ""));
    const items = await getExpected(store.table, keys, { bodies: true });
    for (const [i, { value: id, position }] of slice.entries()) {
      const record = items[i] && storedRecord(kind, id, items[i]);
      if (!record) throw storeDamaged(`The ${kind} ${id} is listed but not stored`);
      weight += weightOf(record);
      if (weight > LIMITS.pageBytes && found.length > 0) return toPage({ found, next: found.at(-1)?.position });
      found.push({ value: present(await loadRecord(store, record)), position });
    }
  }
  return toPage({ found, next: ids.next });
}

export function asRevision({ id, value, createdAt }: LoadedRecord<"revision">): Revision {
  return presentRevision(id, value, createdAt);
}

export function asExecution({ value, createdAt }: LoadedRecord<"execution">): Execution {
  return { ...value, createdAt };
}

export async function listExecutions(store: Store, request: LogRequest): Promise<Page<Execution>> {
  const entries = await scanLog(store, request, "execution");
  const byId = new Map(entries.found.map(({ value: { entry } }) => [entry.id, entry]));
  return loadPage(
    store,
    "execution",
    mapFound(entries, ({ entry }) => entry.id),
    (record) => {
      requireLogged(record, byId.get(record.id));
      return asExecution(record);
    },
  );
}

export async function listRevisions(store: Store, request: LogRequest): Promise<Page<Revision>> {
  const entries = await scanLog(store, request, "revision");
  return loadPage(
    store,
    "revision",
    mapFound(entries, ({ entry }) => entry.id),
    asRevision,
  );
}

async function listRevisionsIn(store: Store, pk: string, request: PageRequest): Promise<Page<Revision>> {
  const items = await readPartition(store, pk, request);
  return loadPage(
    store,
    "revision",
    mapFound(items, ({ value }) => value),
    asRevision,
  );
}

/** The Shadow Threads order: by the revision's own timestamp, then by hash. */
export function listRevisionsByTime(store: Store, packageId: string, request: PageRequest): Promise<Page<Revision>> {
  return listRevisionsIn(store, partition.timeline(packageId), request);
}

export async function listChildren(
  store: Store,
  caller: Caller,
  revisionHash: string,
  request: PageRequest,
): Promise<Page<Revision>> {
  await findRecord(store, caller, "revision", revisionHash);
  return listRevisionsIn(store, partition.children(revisionHash), request);
}

/** The revision itself, then its parent, and so on to the root. */
export async function listAncestry(
  store: Store,
  caller: Caller,
  revisionHash: string,
  request: PageRequest,
): Promise<Page<Revision>> {
  const items: Revision[] = [];
  let next: string | null = decodeCursor(request.cursor, /^[0-9a-f]{64}$/) ?? revisionHash;
  for (let weight = 0; next && items.length < request.limit; ) {
    const record: LoadedRecord<"revision"> = await getRecord(store, caller, "revision", next);
    weight += weightOf(record);
    if (weight > LIMITS.pageBytes && items.length > 0) break;
    items.push(asRevision(record));
    next = record.value.parentRevisionHash;
  }
  return { items, nextCursor: next && encodeCursor(next) };
}
