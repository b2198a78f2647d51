// An erased artifact keeps its item and its entry, so that every proof holds, and loses its content.
import { randomUUID } from "node:crypto";
import { mapBounded, slices } from "../../base/async.ts";
import { defined, hasCode } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { Citation } from "../../records/entry.ts";
import { READS_AT_ONCE } from "../../storage/blobs.ts";
import { getExpected, queryAll, TABLE_LIMITS, type Write } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { blobOf, loggedRecords } from "../core/check-against-log.ts";
import { blobKey, itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import { type LogLine, logSize, readLog } from "../core/log-reader.ts";
import type { Change } from "../core/log-writer.ts";
import type { Store } from "../core/store.ts";
import { findRecords, notFound, type RecordHeader, type StoredRecord, storedRecord } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import { dropTextIndex } from "../runs/drop-index.ts";
import { requireNoHold } from "./holds.ts";
import { getRetention, keptUntil } from "./retention.ts";

export interface Erasure {
  bundleHash: string;
  reason: string;
  /** The erasure that a replica follows. */
  source?: Citation;
  /** As in its entry. */
  mayReturn?: true;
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
          erased: { index: index + 1, mayReturn: erasure.mayReturn },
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
  /** How many of the given artifacts are done. */
  done: number;
  /** Others that have gone: those that were owed, and those with the same bytes. */
  others: string[];
  /** Why each hash of bytes is gone, where other artifacts may name it. */
  bytes: Record<string, Omit<Erasure, "bundleHash">>;
  /** The log index up to which other artifacts with those bytes have been sought. */
  searched: number;
}

/** With the hold's item and a blob's mark for each, these fit one commit. */
export const PER_COMMIT = 40;

/**
 * Erases the given artifacts in their order, and those that a replica still owes its source. Blob artifacts that share
 * the bytes go too, but finding them takes a pass through the log, so the content is removed first. Running it again
 * finishes the work.
 */
export async function erase(
  store: Store,
  caller: Caller,
  packageId: string,
  given: readonly Erasure[],
  turn: Turn<ErasePosition>,
): Promise<string[]> {
  const { done: from = 0, others = [], bytes = {} } = turn.position ?? {};
  let [done, searched] = [from, turn.position?.searched ?? 0];
  const saveIfDue = async (): Promise<unknown> => turn.isDue() && turn.save({ done, others, bytes, searched });
  async function remove(some: readonly Erasure[]): Promise<void> {
    for (const { erasure, sha256 } of await removeContent(store, caller, packageId, some)) {
      // Whoever chose an artifact that may return has seen to those that share its bytes. A replica has not.
      const { reason, mayReturn, source } = erasure;
      if (sha256 && (!mayReturn || source)) [bytes[sha256], searched] = [{ reason, mayReturn }, 0];
    }
  }
  const { due, settled } = await owedIn(store, packageId);
  // A hold that is placed meanwhile stops what has not begun. What the log calls erased must still go.
  let hold: unknown;
  try {
    for (const some of slices(given.slice(from), PER_COMMIT)) {
      await remove(some);
      done += some.length;
      turn.report({ phase: "Erasing", done, total: given.length, unit: "entries" });
      await saveIfDue();
    }
    const paid = new Set(others);
    for (const some of slices(
      due.filter(({ bundleHash }) => !paid.has(bundleHash)),
      PER_COMMIT,
    )) {
      await remove(some);
      others.push(...some.map(({ bundleHash }) => bundleHash));
      await saveIfDue();
    }
  } catch (error) {
    if (!hasCode(error, "ERR_LEGAL_HOLD") || done + others.length === 0) throw error;
    hold = error;
  }

  const total = Object.keys(bytes).length > 0 ? await logSize(store.table, packageId) : 0;
  if (total > 0 && searched === 0) await purge(store, blobKey.derivedCopies(packageId));
  for await (const lines of readLog(store.table, packageId, searched, total)) {
    for (const slice of slices(lines, 500)) {
      for (const { record, sha256 } of await blobArtifactsIn(store, packageId, slice)) {
        if (
          !bytes[sha256] ||
          (record.erased && !record.erased.isPurging && (bytes[sha256].mayReturn || !record.erased.mayReturn))
        )
          continue;
        await removeContent(store, caller, packageId, [{ ...bytes[sha256], bundleHash: record.id }], {
          despiteHold: true,
        });
        others.push(record.id);
      }
      searched = defined(slice.at(-1)).index + 1;
      turn.report({ phase: "Looking for copies", done: searched, total, unit: "entries" });
      await saveIfDue();
    }
  }
  // A writer that began before the erasure may have stored the bytes since.
  const forGood = Object.entries(bytes).filter(([, { mayReturn }]) => !mayReturn);
  await purge(
    store,
    forGood.map(([sha256]) => blobKey.bytes(packageId, sha256)),
  );
  await dropCopies(store, packageId);
  const paid = new Set(others);
  const keys = [...settled, ...due.filter(({ bundleHash }) => paid.has(bundleHash))].map(({ bundleHash }) =>
    itemKey.owedErasure(packageId, bundleHash),
  );
  for (const some of slices(keys, TABLE_LIMITS.commitWrites))
    await store.table.commit(some.map((key) => ({ delete: key })));
  if (hold) throw hold;
  return [...new Set([...given.map(({ bundleHash }) => bundleHash), ...others])];
}

/** What is owed and may go now, and what is owed no more. A replica's own rule may keep what its source erased. */
async function owedIn(store: Store, packageId: string): Promise<{ due: Erasure[]; settled: Erasure[] }> {
  const [owed, due] = [[] as (Erasure & { isVoid?: true })[], [] as Erasure[]];
  for await (const item of queryAll(store.table, { pk: partition.owedErasures(packageId) })) owed.push(itemValue(item));
  const rule = owed.some(({ source }) => source) ? await getRetention(store, packageId) : undefined;
  for (const some of slices(
    owed.filter(({ isVoid }) => !isVoid),
    500,
  )) {
    const records = await findRecords(
      store,
      packageId,
      some.map(({ bundleHash: id }) => ({ kind: "artifact", id })),
      { bodies: false },
    );
    due.push(...some.filter(({ source }, i) => !(source && rule && records[i] && keptUntil(store, rule, records[i]))));
  }
  return { due, settled: owed.filter(({ isVoid }) => isVoid) };
}

function purge({ blobs }: Store, prefixes: readonly string[]): Promise<unknown> {
  return mapBounded(prefixes, READS_AT_ONCE, (prefix) => blobs.purge(prefix));
}

/** Removes what the store made of a package's content. With `expiredBy`, its work follows what had been stored by then. */
export async function dropCopies(store: Store, packageId: string, expiredBy?: string): Promise<void> {
  await purge(store, blobKey.derivedCopies(packageId));
  for await (const { pk, sk: uploadId, value: time } of queryAll(store.table, {
    pk: partition.uploadedBodies(packageId),
  })) {
    if (expiredBy !== undefined && time > expiredBy) continue;
    await store.blobs.purge(blobKey.upload(uploadId));
    await store.table.commit([{ delete: { pk, sk: uploadId } }]);
  }
  await dropTextIndex(store, packageId, expiredBy);
  await (await store.vectors?.jobs())?.dropErasedCopies(store, packageId);
  await store.table.scrub(expiredBy !== undefined);
}

type Removal = { erasure: Erasure; record: StoredRecord; sha256: string | undefined };

/** Marks some artifacts as erased in one commit, and then removes their blobs. `despiteHold` is for bytes that are gone already. */
export async function removeContent(
  store: Store,
  caller: Caller,
  packageId: string,
  erasures: readonly Erasure[],
  { despiteHold = false } = {},
): Promise<Removal[]> {
  const wanted = erasures.map(({ bundleHash: id }) => ({ kind: "artifact" as const, id }));
  const removals = await store.log.append(packageId, caller.name, async () => {
    const found = (await findRecords(store, packageId, wanted)).map((record, i): Removal => {
      const erasure = defined(erasures[i]);
      if (!record) throw notFound("artifact", erasure.bundleHash, packageId);
      return { erasure, record, sha256: record.erased ? record.erased.sha256 : bytesNamedBy(record) };
    });
    const fresh = found.filter(
      ({ record: { erased }, erasure }) => !erased || (erased.mayReturn && !erasure.mayReturn),
    );
    const noHold = fresh.length === 0 || despiteHold ? [] : [await requireNoHold(store, packageId)];
    const marked = new Set<string>();
    const changes = fresh.map(({ record, sha256, erasure: { reason, source, mayReturn } }, i): Change => {
      const marks =
        sha256 && !mayReturn && !marked.has(sha256) && marked.add(sha256)
          ? [{ put: jsonItem(itemKey.erasedBytes(packageId, sha256), {}) }]
          : [];
      const isPurging = mayReturn && (sha256 || record.size !== undefined) ? true : undefined;
      return {
        entry: { kind: "erasure", id: record.id, reason, source, mayReturn },
        writes: (index) => [
          ...(i === 0 ? noHold : []),
          tombstoneOf(record, { index, sha256, mayReturn, isPurging }),
          ...marks,
        ],
      };
    });
    return { changes, result: () => found };
  });
  // Content that may return must not be purged again, since it may be on its way back.
  const hasBlobs = ({ record: { erased, size }, sha256 }: Removal): boolean =>
    erased ? !erased.mayReturn || Boolean(erased.isPurging) : Boolean(sha256) || size !== undefined;
  const purged = removals.filter(hasBlobs);
  await purge(
    store,
    purged.flatMap(({ record, sha256 }) =>
      sha256 ? blobKey.bytes(packageId, sha256) : blobKey.largeRecord(packageId, record.id),
    ),
  );
  const returning = purged.flatMap(({ erasure, record }) => (erasure.mayReturn ? record : []));
  const writes = (await findRecords(store, packageId, returning)).flatMap((record) =>
    record?.erased?.isPurging ? tombstoneOf(record, { ...record.erased, isPurging: undefined }) : [],
  );
  if (writes.length > 0) await store.table.commit(writes);
  return removals;
}

function tombstoneOf({ id, packageId, stated }: StoredRecord, erased: RecordHeader["erased"]): Write {
  const key = itemKey.record("artifact", id, packageId);
  const { size: _, ...header } = itemValue<RecordHeader>({ ...key, value: stated });
  return { put: jsonItem(key, { ...header, erased } satisfies RecordHeader), if: { value: stated } };
}

/** A record that misses its hash could name another's bytes. */
export function bytesNamedBy({ id, body }: StoredRecord): string | undefined {
  return body && sha256Hex(body) === id ? blobOf(body)?.sha256 : undefined;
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
      const sha256 = record && (bytesNamedBy(record) ?? record.erased?.sha256);
      return record && sha256 ? { record, sha256 } : [];
    } catch (error) {
      // Damage to one record must not keep another from being erased.
      if (hasCode(error, "ERR_STORE_DAMAGED")) return [];
      throw error;
    }
  });
}
