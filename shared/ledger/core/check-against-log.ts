// Holding a stored record against its log entry, which replay, export and audit all do.

import { hasCode } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import { BLOB_SCHEMA, type BlobInfo, blobInfoOf } from "../../records/artifact.ts";
import { contentValue } from "../../records/content.ts";
import { type Entry, isRecordEntry, type RecordEntry } from "../../records/entry.ts";
import type { RecordKind } from "../../records/record.ts";
import { getExpected } from "../../storage/table.ts";
import type { Caller } from "./caller.ts";
import { itemKey, storeDamaged } from "./layout.ts";
import { entryAt, entryOf, type LogLine } from "./log-reader.ts";
import { readAhead } from "./read-ahead.ts";
import type { Store } from "./store.ts";
import type { LoadedRecord } from "./stored-records.ts";
import { findRecord, loadRecord, rawContent, type StoredRecord, storedRecord } from "./stored-records.ts";

export interface LoggedRecord {
  index: number;
  entry: RecordEntry;
}

export function loggedRecords(packageId: string, lines: readonly LogLine[]): LoggedRecord[] {
  return lines.flatMap((line) => {
    const entry = entryOf(packageId, line);
    return isRecordEntry(entry) ? [{ index: line.index, entry }] : [];
  });
}

/** An artifact's content ends with its schema, so JSON artifacts need no parsing. */
export function blobOf(artifactContent: string): BlobInfo | undefined {
  return artifactContent.endsWith(`"schema":"${BLOB_SCHEMA}"}`)
    ? blobInfoOf(contentValue("artifact", artifactContent))
    : undefined;
}

/** `content` is undefined for an artifact that was erased. */
export type CheckedRecord =
  { content: string | undefined; blob: BlobInfo | undefined; fault?: undefined } | { fault: string };

/** `fault` completes the sentence "The artifact … ". A blob's bytes are not read. */
export async function checkRecord(
  store: Store,
  packageId: string,
  record: StoredRecord,
  entry: Entry | undefined,
): Promise<CheckedRecord> {
  if (!isRecordEntry(entry) || entry.kind !== record.kind || entry.id !== record.id)
    return { fault: "has no log entry" };
  if (record.packageId !== packageId) return { fault: "names another package than its log entry" };
  if (record.createdAt !== entry.time) return { fault: "has another createdAt than its log entry" };
  if (record.localId !== entry.localId) return { fault: "has another id than its log entry" };
  if (record.erased)
    return (await isErasureLogged(store, record))
      ? { content: undefined, blob: undefined }
      : { fault: "is marked as erased, but no entry erases it" };
  const content = await rawContent(store, record);
  if (content === undefined) return { fault: "has lost its content" };
  if (sha256Hex(content) !== entry.digest || record.digest !== entry.digest)
    return { fault: "does not match the digest in its log entry" };
  return { content, blob: record.kind === "artifact" ? blobOf(content) : undefined };
}

async function isErasureLogged(store: Store, { kind, id, packageId, erased }: StoredRecord): Promise<boolean> {
  const entry = await entryAt(store.table, packageId, erased?.index);
  return kind === "artifact" && entry?.kind === "erasure" && entry.id === id;
}

/**
 * Reads a record, and checks against the log what its hash cannot vouch for: an execution's digest, and that
 * missing content was erased. It takes the log as the table has it, so this is no proof under a seal.
 */
export async function getLoggedRecord<Kind extends RecordKind>(
  store: Store,
  caller: Caller,
  kind: Kind,
  id: string,
  packageId?: string,
): Promise<LoadedRecord<Kind>> {
  const record = await findRecord(store, caller, kind, id, packageId);
  if (record.erased && !(await isErasureLogged(store, record)))
    throw storeDamaged(`The ${kind} ${id} is marked as erased, but no entry erases it`);
  if (kind === "execution") requireLogged(record, await entryAt(store.table, record.packageId, record.index));
  return loadRecord(store, record);
}

export function requireLogged({ kind, id, digest, createdAt }: StoredRecord, entry: Entry | undefined): void {
  if (!isRecordEntry(entry) || entry.id !== id || entry.digest !== digest || entry.time !== createdAt)
    throw storeDamaged(`The stored ${kind} ${id} does not match its log entry`);
}

/** Finds and checks the record of each entry, in order. */
export async function* checkLogged(
  store: Store,
  packageId: string,
  logged: readonly LoggedRecord[],
): AsyncGenerator<LoggedRecord & CheckedRecord> {
  const keys = logged.map(({ entry }) => itemKey.record(entry.kind, entry.id, packageId));
  const items = await getExpected(store.table, keys, { bodies: true });
  const malformed = (error: unknown): { fault: string } => {
    if (!hasCode(error, "ERR_STORE_DAMAGED")) throw error;
    return { fault: "is malformed" };
  };
  const found = logged.map(({ index, entry }, i) => {
    try {
      const record = items[i] ? storedRecord(entry.kind, entry.id, items[i]) : { fault: "is missing from the store" };
      return { index, entry, record };
    } catch (error) {
      return { index, entry, record: malformed(error) };
    }
  });
  yield* readAhead(
    found,
    async ({ index, entry, record }) => ({
      index,
      entry,
      ...("fault" in record
        ? record
        : await checkRecord(store, packageId, record, record.index === index ? entry : undefined).catch(malformed)),
    }),
    ({ record }) => ("fault" in record ? undefined : record.erased ? 0 : record.size),
  );
}
