import { slices } from "../../base/async.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { toHex } from "../../base/platform.ts";
import type { Seal } from "../../proof/seal.ts";
import { dependenciesOf } from "../../records/content.ts";
import type { Entry } from "../../records/entry.ts";
import { isRecordEntry } from "../../records/entry.ts";
import type { RecordKind } from "../../records/record.ts";
import { withdrawalsIn } from "../access/vouching.ts";
import { storeDamaged } from "../core/layout.ts";
import { entryOf, readLog } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import {
  findRecords,
  type LoadedRecord,
  loadRecord,
  loadRecords,
  notFound,
  type StoredRecord,
} from "../core/stored-records.ts";
import { SealedTree } from "../sealing/sealed-tree.ts";

export interface ExportRequest {
  packageId: string;
  /** Only this revision's closure. */
  revisionHash?: string;
  /** Only what the log has gained since this seal. */
  since?: { size: number; rootHash: string };
  /** Only the erasures in this stretch of the log, as a receipt. */
  erasures?: { start: number; end?: number };
  /** The id of the inventory of the backup that this file is for. The file names it as its predecessor. */
  inventory?: string;
}

/** The entries that an export shows: all from `base` on, and single ones before it. */
export interface Selection {
  base: number;
  singles: Set<number>;
}

export async function select(
  store: Store,
  { packageId, revisionHash, since, erasures }: ExportRequest,
  seal: Seal,
): Promise<Selection> {
  if (revisionHash) return { base: seal.size, singles: await closureOf(store, packageId, revisionHash, seal.size) };
  if (erasures) return { base: seal.size, singles: await erasuresIn(store, packageId, erasures, seal.size) };
  if (!since) return { base: 0, singles: new Set() };
  const [root] =
    since.size > seal.size ? [] : await new SealedTree(store, packageId, seal).hashes([{ start: 0, end: since.size }]);
  // A part must not vouch for more than the whole does.
  const withdrawals = [...(await withdrawalsIn(store, packageId)).values()].map(({ index }) => index);
  if (root && toHex(root) === since.rootHash)
    return {
      base: since.size,
      singles: new Set(
        [...withdrawals, ...(await restoredSince(store, packageId, since.size, seal.size))].filter(
          (index) => index < since.size,
        ),
      ),
    };
  throw new ThreadsealError(
    "ERR_HISTORY_DIVERGED",
    `The log of ${quote(packageId)} does not extend the earlier seal at ${since.size} entries`,
  );
}

/** With each later entry that stores one of those artifacts again, so that a receipt never calls erased what is back. */
async function erasuresIn(
  store: Store,
  packageId: string,
  { start, end = Number.POSITIVE_INFINITY }: { start: number; end?: number },
  size: number,
): Promise<Set<number>> {
  const [indexes, erased] = [new Set<number>(), new Set<string>()];
  for await (const lines of readLog(store.table, packageId, start, size)) {
    for (const line of lines) {
      const entry = /"kind":"(?:erasure|restored)"/.test(line.line) ? entryOf(packageId, line) : undefined;
      if (entry?.kind === "erasure" && line.index < end) erased.add(entry.id);
      if (entry && erased.has(entry.id)) indexes.add(line.index);
    }
  }
  return indexes;
}

/** The first entries of the artifacts that were stored again, since content travels only with those. */
async function restoredSince(store: Store, packageId: string, start: number, end: number): Promise<number[]> {
  const indexes: number[] = [];
  for await (const lines of readLog(store.table, packageId, start, end)) {
    const ids = lines.flatMap((line) =>
      line.line.includes('"kind":"restored"') ? (entryOf(packageId, line)?.id ?? []) : [],
    );
    const records = await findRecords(
      store,
      packageId,
      ids.map((id) => ({ kind: "artifact", id })),
      { bodies: false },
    );
    for (const record of records) if (record) indexes.push(record.index);
  }
  return indexes;
}

/** A revision, its ancestors, the executions against them, the artifacts that all these reach, and the branches that point at them. */
async function closureOf(store: Store, packageId: string, revisionHash: string, size: number): Promise<Set<number>> {
  const [executions, revisions, artifacts] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for (let next: string | null = revisionHash; next; ) {
    const stored: StoredRecord<"revision"> | undefined = (
      await findRecords(store, packageId, [{ kind: "revision", id: next }])
    )[0];
    if (stored?.packageId !== packageId || stored.index >= size) throw notFound("revision", next, packageId);
    const { value }: LoadedRecord<"revision"> = await loadRecord(store, stored);
    revisions.add(next);
    for (const { bundleHash } of value.artifacts) artifacts.add(bundleHash);
    next = value.parentRevisionHash;
  }

  for await (const lines of readLog(store.table, packageId, 0, size)) {
    const entries = lines.flatMap((line) => entryOf(packageId, line) ?? []).filter(({ kind }) => kind === "execution");
    const found = await findRecords(
      store,
      packageId,
      entries.map(({ id }) => ({ kind: "execution" as const, id })),
    );
    const held = found.filter((stored) => stored !== undefined);
    if (held.length < found.length) throw storeDamaged(`An execution of ${quote(packageId)} is missing from the store`);
    for await (const { value } of loadRecords(store, held)) {
      if (!revisions.has(value.revisionHash)) continue;
      executions.add(value.executionId);
      for (const id of dependenciesOf({ kind: "execution", value }).artifacts) artifacts.add(id);
    }
  }

  for (let wanted = [...artifacts]; wanted.length > 0; ) {
    const referenced: string[] = [];
    for (const slice of slices(wanted, 500)) {
      const found = await findRecords(
        store,
        packageId,
        slice.map((id) => ({ kind: "artifact" as const, id })),
      );
      // An artifact's references need not exist, nor be in this package.
      const held = found.flatMap((stored) => (stored && stored.index < size ? stored : []));
      for await (const { value } of loadRecords(
        store,
        held.filter(({ erased }) => !erased),
      ))
        for (const { bundleHash } of value.references)
          if (!artifacts.has(bundleHash) && artifacts.add(bundleHash)) referenced.push(bundleHash);
    }
    wanted = referenced;
  }

  return entriesOn(store, packageId, size, { artifact: artifacts, revision: revisions, execution: executions });
}

/** Goes by the log and not by the records' items, so that one which was dropped or edited cannot quietly fall out. */
async function entriesOn(
  store: Store,
  packageId: string,
  size: number,
  wanted: Record<RecordKind, Set<string>>,
): Promise<Set<number>> {
  const [indexes, heads] = [new Set<number>(), new Map<string, number>()];
  for await (const lines of readLog(store.table, packageId, 0, size)) {
    for (const line of lines) {
      const entry = entryOf(packageId, line);
      if (entry?.kind === "branch") {
        if (wanted.revision.has(entry.to)) heads.set(entry.id, line.index);
        else heads.delete(entry.id);
      } else if (isRecordEntry(entry) ? wanted[entry.kind].has(entry.id) : isAbout(entry, wanted.artifact)) {
        indexes.add(line.index);
      }
    }
  }
  return new Set([...indexes, ...heads.values()]);
}

function isAbout(entry: Entry | undefined, artifacts: ReadonlySet<string>): boolean {
  return (
    entry?.kind === "distrust" || ((entry?.kind === "erasure" || entry?.kind === "restored") && artifacts.has(entry.id))
  );
}
