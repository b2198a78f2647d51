import { slices } from "../../base/async.ts";
import { quote } from "../../base/errors.ts";
import type { Bundle } from "../../records/artifact.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import { dependenciesOf, type RecordValues } from "../../records/content.ts";
import { type Entry, isRecordEntry } from "../../records/entry.ts";
import type { RecordKind } from "../../records/record.ts";
import { COLLECTION_SCHEMA, SEGMENT_SCHEMA, VECTORS_MEDIA_TYPE } from "../../records/vectors.ts";
import { getExpected } from "../../storage/table.ts";
import { itemKey, storeDamaged } from "../core/layout.ts";
import { entryOf, readLog } from "../core/log-reader.ts";
import { readAhead } from "../core/read-ahead.ts";
import type { Store } from "../core/store.ts";
import { findRecords, loadRecord, type StoredRecord, storedRecord } from "../core/stored-records.ts";

/** An erased artifact has no value. */
export type ReadRecord = {
  [Kind in RecordKind]: StoredRecord<Kind> & { value: RecordValues[Kind] | undefined };
}[RecordKind];

export interface Stretch {
  /** The index that follows it. */
  next: number;
  entries: { index: number; entry: Entry }[];
  /** Those of its entries, an artifact that was stored again included. */
  records: AsyncIterable<ReadRecord>;
}

function withValues(store: Store, records: readonly StoredRecord[]): AsyncGenerator<ReadRecord> {
  const load = async (record: StoredRecord) =>
    (record.erased ? { ...record, value: undefined } : await loadRecord(store, record)) as ReadRecord;
  return readAhead(records, load, ({ size }) => size);
}

/** A package's log from `start` to `end`, with its records. Damage ends it, since what cannot be read cannot be cleared. */
export async function* readStretches(
  store: Store,
  packageId: string,
  start: number,
  end: number,
): AsyncGenerator<Stretch> {
  for await (const lines of readLog(store.table, packageId, start, end)) {
    for (const slice of slices(lines, 500)) {
      const entries = slice.flatMap((line) => {
        const entry = entryOf(packageId, line);
        return entry ? { index: line.index, entry } : [];
      });
      const named = entries.flatMap(({ entry }) =>
        isRecordEntry(entry)
          ? { kind: entry.kind, id: entry.id }
          : entry.kind === "restored"
            ? { kind: "artifact" as const, id: entry.id }
            : [],
      );
      const items = await getExpected(
        store.table,
        named.map(({ kind, id }) => itemKey.record(kind, id, packageId)),
        { bodies: true },
      );
      const records = named.map(({ kind, id }, i) => {
        if (!items[i]) throw storeDamaged(`The ${kind} ${id} is missing from ${quote(packageId)}`);
        return storedRecord(kind, id, items[i]);
      });
      yield { next: Number(slice.at(-1)?.index) + 1, entries, records: withValues(store, records) };
    }
  }
}

/** Those of these artifacts that the package has, erased or not. */
export async function* readArtifacts(
  store: Store,
  packageId: string,
  ids: readonly string[],
): AsyncGenerator<StoredRecord & { value: Bundle | undefined }> {
  for (const some of slices(ids, 500)) {
    const found = await findRecords(
      store,
      packageId,
      some.map((id) => ({ kind: "artifact", id })),
    );
    for await (const record of withValues(
      store,
      found.filter((each) => each !== undefined),
    ))
      if (record.kind === "artifact") yield record;
  }
}

/** The artifacts that a record names itself. */
export function namedBy(record: ReadRecord): string[] {
  if (record.kind === "artifact") return record.value?.references.map(({ bundleHash }) => bundleHash) ?? [];
  return record.value ? dependenciesOf(record as Parameters<typeof dependenciesOf>[0]).artifacts : [];
}

/** These make up a collection of vectors, which would break without them. Vectors go by their own erasure. */
export function isPartOfCollection(bundle: Bundle): boolean {
  return (
    [COLLECTION_SCHEMA, SEGMENT_SCHEMA].includes(bundle.schema) || blobInfoOf(bundle)?.mediaType === VECTORS_MEDIA_TYPE
  );
}
