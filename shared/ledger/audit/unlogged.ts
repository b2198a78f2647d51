// Finds records that were put into the table with no log entry.
import { slices } from "../../base/async.ts";
import { hasCode } from "../../base/errors.ts";
import { isRecordEntry } from "../../records/entry.ts";
import { RECORD_KINDS, type RecordKind } from "../../records/record.ts";
import { queryAll } from "../../storage/table.ts";
import { partition } from "../core/layout.ts";
import { entryAt } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { type StoredRecord, storedRecord } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import type { Findings } from "./findings.ts";
import type { AuditedPackage } from "./package-audit.ts";

export interface WalkPosition {
  /** How many partitions are done, counting on through the second walk. */
  walked: number;
  counts: [string, number][];
}

/** Walking the record partitions by name needs no permission to scan the table. */
const PARTITIONS = RECORD_KINDS.flatMap((kind) =>
  Array.from({ length: 256 }, (_, n) => ({ kind, start: n.toString(16).padStart(2, "0") })),
);

/** A first walk counts each package's records. A second searches the packages whose count is off, if there are any. */
export async function findUnloggedRecords(
  store: Store,
  findings: Findings,
  audited: Map<string, AuditedPackage>,
  turn: Turn<WalkPosition>,
): Promise<void> {
  const counts = new Map(turn.position?.counts);
  let walked = turn.position?.walked ?? 0;
  const isOld = ({ packageId, index }: StoredRecord): boolean => index < (audited.get(packageId)?.size ?? 0);
  async function check(record: StoredRecord): Promise<void> {
    if (!(await isLogged(store, record)))
      findings.add(String(record.packageId), `The ${record.kind} ${record.id} is stored but not in the log`);
  }
  async function walk(
    done: number,
    visit: Visitor,
    onMalformed?: (kind: RecordKind, id: string) => void,
  ): Promise<void> {
    for (const some of slices(PARTITIONS.slice(done), 16)) {
      await Promise.all(some.map(({ kind, start }) => forEachRecord(store, kind, start, visit, onMalformed)));
      walked += some.length;
      if (turn.isDue()) await turn.save({ walked, counts: [...counts] });
    }
  }

  await walk(
    walked,
    async (record) =>
      isOld(record) ? counts.set(record.packageId, (counts.get(record.packageId) ?? 0) + 1) : check(record),
    (kind, id) => findings.add("", `The table item of the ${kind} ${id} is malformed`),
  );
  const suspects = new Set([...counts].flatMap(([id, count]) => (count > (audited.get(id)?.records ?? 0) ? id : [])));
  if (suspects.size > 0)
    await walk(
      walked - PARTITIONS.length,
      async (record) => isOld(record) && suspects.has(record.packageId) && check(record),
    );
}

type Visitor = (record: StoredRecord) => Promise<unknown>;

async function forEachRecord(
  store: Store,
  kind: RecordKind,
  start: string,
  visit: Visitor,
  onMalformed?: (kind: RecordKind, id: string) => void,
): Promise<void> {
  for await (const item of queryAll(store.table, { pk: partition.records(kind, start) })) {
    let record: StoredRecord;
    try {
      record = storedRecord(kind, item.sk.slice(0, 64), item);
    } catch {
      onMalformed?.(kind, item.sk.slice(0, 64));
      continue;
    }
    await visit(record);
  }
}

async function isLogged(store: Store, { packageId, index, kind, id }: StoredRecord): Promise<boolean> {
  try {
    const entry = await entryAt(store.table, packageId, index);
    return isRecordEntry(entry) && entry.kind === kind && entry.id === id;
  } catch (error) {
    if (hasCode(error, "ERR_STORE_DAMAGED")) return false;
    throw error;
  }
}
