// How records sit in the table, and reading them back.
import { collect, fromUtf8 } from "../../base/bytes.ts";
import { type ErrorCode, quote, ThreadsealError } from "../../base/errors.ts";
import { KiB } from "../../base/limits.ts";
import { sha256Hex } from "../../base/platform.ts";
import { contentValue, type RecordValues } from "../../records/content.ts";
import type { RecordKind } from "../../records/record.ts";
import type { Item } from "../../storage/table.ts";
import { type Caller, mayUse } from "./caller.ts";
import { blobKey, itemKey, itemValue, storeDamaged } from "./layout.ts";
import { readAhead } from "./read-ahead.ts";
import type { Store } from "./store.ts";

/** Content past this goes to a blob. It also keeps a full commit well under the table's 4 MB. */
export const INLINE_BYTES = 16 * KiB;

/** A record item's value. Its content is the item's body, or a blob if `size` is set. */
export interface RecordHeader {
  packageId: string;
  /** Where its entry is in the package's log. */
  index: number;
  createdAt: string;
  /** For an imported record, when the store that it came from took it. */
  firstAt?: string;
  /** An artifact's UUID. */
  localId?: string;
  /** Only for an execution, whose id is not its digest. */
  digest?: string;
  size?: number;
  /** Where its erasure is in the log, and the hash of the bytes that a blob had. While `isPurging`, it cannot return yet. */
  erased?: { index: number; sha256?: string; mayReturn?: true; isPurging?: true };
  /** Where the log has it stored again, and when. */
  restored?: { index: number; time: string };
}

export interface StoredRecord<Kind extends RecordKind = RecordKind> extends RecordHeader {
  kind: Kind;
  id: string;
  digest: string;
  body: string | undefined;
  /** The item's value, for a write that depends on it. */
  stated: string;
}

export interface LoadedRecord<Kind extends RecordKind> extends StoredRecord<Kind> {
  content: string;
  value: RecordValues[Kind];
}

export function storedRecord<Kind extends RecordKind>(kind: Kind, id: string, item: Item): StoredRecord<Kind> {
  const header = itemValue<RecordHeader>(item);
  const digest = kind === "execution" ? String(header.digest) : id;
  const { packageId, index, createdAt, firstAt, localId, size, erased, restored } = header;
  return {
    kind,
    id,
    digest,
    packageId,
    index,
    createdAt,
    firstAt,
    localId,
    size,
    erased,
    restored,
    body: item.body,
    stated: item.value,
  };
}

/** The time from which a record's age counts. */
export function storedSince({ firstAt, createdAt, restored }: RecordHeader): string {
  if (restored) return restored.time;
  return firstAt !== undefined && firstAt < createdAt ? firstAt : createdAt;
}

/** The stored content as it is, unchecked; undefined if it is gone. */
export async function rawContent(store: Store, record: StoredRecord): Promise<string | undefined> {
  if (record.size === undefined) return record.body;
  const stream = await store.blobs.get(blobKey.largeRecord(record.packageId, record.digest));
  return stream && (fromUtf8(await collect(stream)) ?? "");
}

/** Never hands out content that misses its hash. */
export async function loadRecord<Kind extends RecordKind>(
  store: Store,
  record: StoredRecord<Kind>,
): Promise<LoadedRecord<Kind>> {
  if (record.erased) throw erasedError(record.id);
  const content = await rawContent(store, record);
  if (content === undefined || sha256Hex(content) !== record.digest) {
    throw storeDamaged(
      `The stored ${record.kind} ${record.id} ${content === undefined ? "has lost its content" : "does not match its hash"}`,
    );
  }
  return { ...record, content, value: contentValue(record.kind, content) };
}

export function loadRecords<Kind extends RecordKind>(
  store: Store,
  records: readonly StoredRecord<Kind>[],
): AsyncGenerator<LoadedRecord<Kind>> {
  return readAhead(
    records,
    (record) => loadRecord(store, record),
    ({ size }) => size,
  );
}

export function erasedError(id: string): ThreadsealError {
  return new ThreadsealError("ERR_ARTIFACT_ERASED", `The artifact ${id} was erased`);
}

const NOT_FOUND: Record<RecordKind, ErrorCode> = {
  artifact: "ERR_ARTIFACT_NOT_FOUND",
  revision: "ERR_REVISION_NOT_FOUND",
  execution: "ERR_EXECUTION_NOT_FOUND",
};

export function notFound(
  kind: RecordKind,
  id: string,
  packageId?: string,
  details?: Record<string, unknown>,
): ThreadsealError {
  const place = packageId ? ` in the package ${quote(packageId)}` : "";
  return new ThreadsealError(NOT_FOUND[kind], `There is no ${kind} ${id}${place}`, { details });
}

/** Finds a record that the caller may see. Only an artifact needs `packageId`. */
export async function findRecord<Kind extends RecordKind>(
  store: Store,
  caller: Caller,
  kind: Kind,
  id: string,
  packageId = "",
): Promise<StoredRecord<Kind>> {
  const item = await store.table.get(itemKey.record(kind, id, packageId));
  const record = item && storedRecord(kind, id, item);
  if (!record || !mayUse(caller, record.packageId)) throw notFound(kind, id, packageId);
  return record;
}

export async function getRecord<Kind extends RecordKind>(
  store: Store,
  caller: Caller,
  kind: Kind,
  id: string,
  packageId?: string,
): Promise<LoadedRecord<Kind>> {
  return loadRecord(store, await findRecord(store, caller, kind, id, packageId));
}

/** Several records of one package, in order; undefined for each that is absent. */
export async function findRecords<Kind extends RecordKind>(
  store: Store,
  packageId: string,
  wanted: readonly { kind: Kind; id: string }[],
  options = { bodies: true },
): Promise<(StoredRecord<Kind> | undefined)[]> {
  if (wanted.length === 0) return [];
  const items = await store.table.getMany(
    wanted.map(({ kind, id }) => itemKey.record(kind, id, packageId)),
    options,
  );
  return wanted.map(({ kind, id }, i) => items[i] && storedRecord(kind, id, items[i]));
}
