// An erased artifact keeps its item and its entry, so that every proof holds, and loses its content.
import { randomUUID } from "node:crypto";
import { slices } from "../../base/async.ts";
import { defined, hasCode } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { Citation } from "../../records/entry.ts";
import { READS_AT_ONCE } from "../../storage/blobs.ts";
import { getExpected, queryAll, TABLE_LIMITS, type Write } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { blobOf, loggedRecords } from "../core/check-against-log.ts";
import { blobKey, itemKey, itemValue, jsonItem, partition, storeDamaged } from "../core/layout.ts";
import { type LogLine, logSize, readLog } from "../core/log-reader.ts";
import type { Change } from "../core/log-writer.ts";
import type { Store } from "../core/store.ts";
import { findRecord, loadRecord, type RecordHeader, type StoredRecord, storedRecord } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import { requireNoHold } from "./holds.ts";
import type { EraseResult } from "./results.ts";

export interface Erasure {
  bundleHash: string;
  reason: string;
  /** The erasure that a replica follows. */
  source?: Citation;
}

export async function bytesWereErased(store: Store, packageId: string, sha256: string): Promise<boolean> {
  return (await store.table.get(itemKey.erasedBytes(packageId, sha256))) !== undefined;
}

/** Enters an artifact that reached this store already erased. One that is held stays as it is. */
export function addErased(
  store: Store,
  caller: Caller,
  packageId: string,
  id: string,
  source: Citation,
  erasure: Omit<Erasure, "bundleHash">,
): Promise<void> {
  const [key, localId] = [itemKey.record("artifact", id, packageId), randomUUID()];
  return store.log.append(packageId, caller.name, async () => {
    const writes = (index: number, createdAt: string): Write[] => [
      {
        put: jsonItem(key, {
          packageId,
          index,
          createdAt,
          localId,
          erased: { index: index + 1 },
        } satisfies RecordHeader),
        if: "absent",
      },
    ];
    const changes: Change[] = [
      { entry: { kind: "artifact", id, digest: id, localId, source }, writes },
      { entry: { kind: "erasure", id, ...erasure }, writes: () => [] },
    ];
    return { changes: (await store.table.get(key)) ? [] : changes, result() {} };
  });
}

export interface ErasePosition {
  erased: string[];
  /** The reason for each hash of bytes that are gone. */
  bytes: Record<string, string>;
  /** The log index up to which other artifacts with those bytes have been sought. */
  searched: number;
}

/**
 * Erases the given artifacts, and those that a replica still owes its source. Blob artifacts that share the bytes go
 * too, but finding them takes a pass through the log, so the content is removed first. Running it again finishes the work.
 */
export async function erase(
  store: Store,
  caller: Caller,
  packageId: string,
  given: readonly Erasure[],
  turn: Turn<ErasePosition>,
): Promise<EraseResult> {
  const owed: Erasure[] = [];
  for await (const item of queryAll(store.table, { pk: partition.owedErasures(packageId) }))
    owed.push(itemValue<Erasure>(item));
  const [erased, bytes] = [new Set(turn.position?.erased), turn.position?.bytes ?? {}];
  let searched = turn.position?.searched ?? 0;
  const saveIfDue = async (): Promise<unknown> => turn.isDue() && turn.save({ erased: [...erased], bytes, searched });
  const purge = (prefixes: string[]): Promise<unknown> => Promise.all(prefixes.map((each) => store.blobs.purge(each)));

  // A hold that is placed meanwhile stops what has not begun. What the log calls erased must still go.
  let hold: unknown;
  for (const erasure of [...given, ...owed]) {
    if (erased.has(erasure.bundleHash)) continue;
    const record = await findRecord(store, caller, "artifact", erasure.bundleHash, packageId);
    const sha256 = record.erased ? record.erased.sha256 : blobOf((await loadRecord(store, record)).content)?.sha256;
    try {
      await markErased(store, caller, record, erasure, sha256);
    } catch (error) {
      if (!hasCode(error, "ERR_LEGAL_HOLD")) throw error;
      hold = error;
      break;
    }
    await purge([blobKey.largeRecord(packageId, record.id), ...(sha256 ? [blobKey.bytes(packageId, sha256)] : [])]);
    erased.add(record.id);
    if (sha256) [bytes[sha256], searched] = [erasure.reason, 0];
    await saveIfDue();
  }
  if (hold && erased.size === 0) throw hold;
  if (searched === 0) await purge(blobKey.derivedCopies(packageId));

  const [total, purged] = [Object.keys(bytes).length > 0 ? await logSize(store.table, packageId) : 0, erased.size];
  for await (const lines of readLog(store.table, packageId, searched, total)) {
    for (const slice of slices(lines, 500)) {
      for (const { record, sha256 } of await blobArtifactsIn(store, packageId, slice)) {
        const reason = bytes[sha256];
        if (reason === undefined) continue;
        await markErased(store, caller, record, { bundleHash: record.id, reason }, sha256, { despiteHold: true });
        erased.add(record.id);
      }
      searched = defined(slice.at(-1)).index + 1;
      turn.report({ phase: "Looking for copies", done: searched, total, unit: "entries" });
      await saveIfDue();
    }
  }
  // One of those may have been stored, bytes and all, just after the first purge.
  if (erased.size > purged || turn.position)
    for (const some of slices(Object.keys(bytes), READS_AT_ONCE))
      await purge(some.map((sha256) => blobKey.bytes(packageId, sha256)));
  if (total > 0) await purge(blobKey.derivedCopies(packageId));

  await (await store.vectors?.jobs())?.dropErasedCopies(store, packageId);
  await store.table.scrub();
  const paid = owed.filter(({ bundleHash }) => erased.has(bundleHash));
  for (const some of slices(paid, TABLE_LIMITS.commitWrites))
    await store.table.commit(some.map(({ bundleHash }) => ({ delete: itemKey.owedErasure(packageId, bundleHash) })));
  if (hold) throw hold;
  return { packageId, erased: [...erased].slice(0, 1000) };
}

/** `despiteHold` is for an artifact whose bytes are gone already. */
function markErased(
  store: Store,
  caller: Caller,
  record: StoredRecord,
  { reason, source }: Erasure,
  sha256: string | undefined,
  { despiteHold = false } = {},
): Promise<void> {
  const { id, packageId } = record;
  const key = itemKey.record("artifact", id, packageId);
  return store.log.append(packageId, caller.name, async () => {
    const item = await store.table.get(key);
    if (!item) throw storeDamaged(`The artifact ${id} is missing from the store`);
    const { size: _, ...header } = itemValue<RecordHeader>(item);
    const noHold = header.erased || despiteHold ? [] : [await requireNoHold(store, packageId)];
    const writes = (index: number): Write[] => [
      ...noHold,
      {
        put: jsonItem(key, { ...header, erased: { index, sha256 } } satisfies RecordHeader),
        if: { value: item.value },
      },
      ...(sha256 ? [{ put: jsonItem(itemKey.erasedBytes(packageId, sha256), {}) }] : []),
    ];
    return {
      changes: header.erased ? [] : [{ entry: { kind: "erasure" as const, id, reason, source }, writes }],
      result() {},
    };
  });
}

/** A blob artifact is small enough to sit in its item, so no blob is read. One that is erased still tells its bytes. */
async function blobArtifactsIn(
  store: Store,
  packageId: string,
  lines: readonly LogLine[],
): Promise<{ record: StoredRecord; sha256: string }[]> {
  const artifacts = loggedRecords(packageId, lines).flatMap(({ entry }) => (entry.kind === "artifact" ? entry : []));
  const keys = artifacts.map(({ id }) => itemKey.record("artifact", id, packageId));
  const items = await getExpected(store.table, keys, { bodies: true });
  return artifacts.flatMap(({ id }, i) => {
    try {
      const record = items[i] && storedRecord("artifact", id, items[i]);
      const sha256 =
        record?.body && sha256Hex(record.body) === id ? blobOf(record.body)?.sha256 : record?.erased?.sha256;
      return record && sha256 ? { record, sha256 } : [];
    } catch (error) {
      // Damage to one record must not keep another from being erased.
      if (hasCode(error, "ERR_STORE_DAMAGED")) return [];
      throw error;
    }
  });
}
