// The one way that records and branch moves enter a package.
import { randomUUID } from "node:crypto";
import { mapBounded } from "../../base/async.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { toUtf8, utf8Length } from "../../base/platform.ts";
import type { Branch } from "../../records/branch.ts";
import { dependenciesOf, type EncodedRecord } from "../../records/content.ts";
import type { Citation } from "../../records/entry.ts";
import type { RecordKind } from "../../records/record.ts";
import type { EncodedRevision } from "../../records/revision.ts";
import type { Item, Write } from "../../storage/table.ts";
import { type BranchMove, planMove, presentBranch } from "./branches.ts";
import { type Caller, mayUse } from "./caller.ts";
import { blobKey, itemKey, jsonItem } from "./layout.ts";
import type { Change, Plan } from "./log-writer.ts";
import type { Store } from "./store.ts";
import {
  erasedError,
  findRecords,
  INLINE_BYTES,
  notFound,
  type RecordHeader,
  rawContent,
  type StoredRecord,
} from "./stored-records.ts";

export interface NewRecord {
  record: EncodedRecord;
  /** A blob artifact's bytes, unless they are stored already. */
  bytes?: { sha256: string; data: Uint8Array };
  source?: Citation;
  /** As in its header. */
  firstAt?: string;
  /** An import stores an erased artifact again only if it says so. */
  restores?: boolean;
  /** Such a record cannot be held already, which saves looking. */
  hasRandomId?: boolean;
}

export interface Commit {
  packageId: string;
  /** A record may depend on those before it. */
  records: NewRecord[];
  move?: BranchMove;
}

export interface Receipt {
  createdAt: string;
  localId: string | undefined;
  /** False if the store held this record already. */
  created: boolean;
  /** It stays erased, though it may return. */
  isLeftErased?: boolean;
}

export interface Committed {
  receipts: Receipt[];
  branch?: Branch;
}

/** How many table writes a record takes, at most. */
export function writesFor({ kind }: EncodedRecord): number {
  return kind === "revision" ? 3 : 1;
}

/** Commits all of it with its log entries, or nothing. Records that are held already change nothing. */
export async function commitRecords(store: Store, caller: Caller, commit: Commit): Promise<Committed> {
  const { packageId, records } = commit;
  let plans = 0;
  const committed = await store.log.append(packageId, caller.name, () => plan(store, caller, commit, plans++ > 0));
  for (const { record } of records) store.committed.set(record.kind + record.id, packageId);
  return committed;
}

/** A record that the commit will write. `erased` is what the store holds of one that returns. */
type Fresh = NewRecord & { localId: string | undefined; erased: StoredRecord | undefined };

export function requireMayReturn({ id, erased }: StoredRecord): void {
  if (erased && !erased.mayReturn) throw erasedError(id);
  if (erased?.isPurging)
    throw new ThreadsealError("ERR_UNAVAILABLE", `The artifact ${id} is being erased; store it again in a moment`);
}

async function plan(store: Store, caller: Caller, commit: Commit, isRetry: boolean): Promise<Plan<Committed>> {
  const { packageId, records, move } = commit;
  const needs = outsideNeeds(commit).filter(({ kind, id }) => store.committed.get(kind + id) !== packageId);
  // Unless something else hangs on the answer, the commit's own conditions can show whether a record is held.
  const canSkipLooking = ({ record, bytes, hasRandomId }: NewRecord): boolean =>
    hasRandomId || (store.table.refusesCheaply && !bytes && !isLarge(record));
  const looks = isRetry || move !== undefined || !records.every(canSkipLooking);
  const [held, needed, branchItem] = await Promise.all([
    findRecords(store, packageId, looks ? records.map(({ record }) => record) : []),
    findRecords(store, packageId, needs, { bodies: false }),
    move && store.table.get(itemKey.branch(packageId, move.name)),
  ]);
  for (const [i, need] of needs.entries()) checkNeed(caller, packageId, need, needed[i]);

  const fresh = new Map<string, Fresh>();
  for (const [i, addition] of records.entries()) {
    const [{ record, source, restores }, stored] = [addition, held[i]];
    // An import passes over what was erased here. Anyone else is told if it cannot be stored again.
    const returns = stored?.erased && (!source || (restores && stored.erased.mayReturn));
    if (returns) requireMayReturn(stored);
    if ((!stored || returns) && !fresh.has(record.id))
      fresh.set(record.id, {
        ...addition,
        erased: stored,
        localId: record.kind === "artifact" ? randomUUID() : undefined,
      });
  }
  const alike = records.flatMap(({ record }, i) => (held[i] && !held[i].erased ? { record, stored: held[i] } : []));
  if (alike.length > 0) await mapBounded(alike, 16, ({ record, stored }) => checkSame(store, record, stored));
  // A held execution shows that this very commit went through before, however far its branch has moved since.
  const repeated = held.some((record) => record?.kind === "execution") && fresh.size === 0 && branchItem !== undefined;
  const moved = move && !repeated ? planMove(packageId, move, branchItem) : undefined;

  const outside = [...fresh.values()].filter(({ record, bytes }) => bytes || isLarge(record));
  if (outside.length > 0) await mapBounded(outside, 16, (addition) => storeBlobs(store, addition));

  const changes = [...fresh.values()].map((each) =>
    each.erased ? returnChange(each.record, each.erased) : recordChange(each),
  );
  return {
    changes: moved ? [...changes, moved] : changes,
    result: (time) => ({
      receipts: records.map(({ record }, i) => ({
        createdAt: held[i]?.createdAt ?? time,
        localId: (held[i] ?? fresh.get(record.id))?.localId,
        created: !held[i],
        isLeftErased: held[i]?.erased?.mayReturn && !fresh.has(record.id),
      })),
      branch:
        move &&
        (moved
          ? { packageId, name: move.name, revisionHash: move.to, updatedAt: time }
          : presentBranch(packageId, defined(branchItem))),
    }),
  };
}

interface Need {
  kind: RecordKind;
  id: string;
  by: RecordKind | "branch";
}

/** What the commit depends on and does not bring, in the order in which the API reports absences. */
function outsideNeeds({ records, move }: Commit): Need[] {
  const covered = new Set<string>();
  const needs: Need[] = [];
  const need = (kind: RecordKind, id: string, by: Need["by"]): void => {
    if (!covered.has(kind + id)) needs.push({ kind, id, by });
    covered.add(kind + id);
  };
  for (const { record } of records) {
    const { revision, artifacts } = dependenciesOf(record);
    if (revision) need("revision", revision, record.kind);
    for (const id of artifacts) need("artifact", id, record.kind);
    covered.add(record.kind + record.id);
  }
  if (move) need("revision", move.to, "branch");
  return needs;
}

function checkNeed(caller: Caller, packageId: string, { kind, id, by }: Need, found: StoredRecord | undefined): void {
  if (found?.packageId === packageId) return;
  if (kind === "artifact") throw notFound(kind, id, packageId);
  if (!found || !mayUse(caller, found.packageId)) {
    if (by !== "revision") throw notFound(kind, id);
    throw new ThreadsealError("ERR_REVISION_PARENT_NOT_FOUND", `parentRevisionHash: there is no revision ${id}`);
  }
  const code = ({ revision: "ERR_REVISION_INVALID_INPUT", execution: "ERR_EXECUTION_INVALID_INPUT" } as const)[
    by as string
  ];
  const field = by === "revision" ? "parentRevisionHash" : "revisionHash";
  throw new ThreadsealError(
    code ?? "ERR_INVALID_INPUT",
    `${field} is in the package ${quote(found.packageId)}, not in ${quote(packageId)}`,
  );
}

async function checkSame(store: Store, record: EncodedRecord, held: StoredRecord): Promise<void> {
  if (record.kind === "execution" && held.digest !== record.digest) {
    throw new ThreadsealError(
      "ERR_EXECUTION_CONFLICT",
      `The execution ${record.id} exists with other content; an Idempotency-Key is good for one execution`,
    );
  }
  if ((await rawContent(store, held)) === record.content) return;
  const code = record.kind === "artifact" ? "E_ARTIFACT_CONFLICT" : "ERR_STORE_DAMAGED";
  throw new ThreadsealError(code, `The stored ${record.kind} ${record.id} has other content; run \`threadseal audit\``);
}

function isLarge({ content }: EncodedRecord): boolean {
  return content.length * 3 > INLINE_BYTES && utf8Length(content) > INLINE_BYTES;
}

/** A blob is written before the record that names it, and only once the commit has passed its checks. */
export async function storeBlobs(store: Store, { record, bytes }: NewRecord): Promise<void> {
  if (bytes) await store.blobs.put(blobKey.bytes(record.packageId, bytes.sha256), [bytes.data]);
  if (isLarge(record))
    await store.blobs.put(blobKey.largeRecord(record.packageId, record.digest), [toUtf8(record.content)]);
}

/** It keeps its first entry, so that every earlier proof and reader still holds. */
function returnChange(record: EncodedRecord, { index: first, createdAt, localId, stated }: StoredRecord): Change {
  return {
    entry: { kind: "restored", id: record.id },
    writes: (index, time) =>
      recordItems(record, first, createdAt, localId, { restored: { index, time } }).map((put) => ({
        put,
        if: { value: stated },
      })),
  };
}

function recordChange({ record, localId, source, firstAt }: Fresh): Change {
  const { kind, id, digest } = record;
  return {
    entry: { kind, id, digest, localId, source },
    writes: (index, createdAt) =>
      recordItems(record, index, createdAt, localId, { firstAt }).map(
        (put, i): Write => (i === 0 ? { put, if: "absent" } : { put }),
      ),
  };
}

/** A record's own item, then those that list it. */
export function recordItems(
  record: EncodedRecord,
  index: number,
  createdAt: string,
  localId: string | undefined,
  age: Pick<RecordHeader, "firstAt" | "restored"> = {},
): Item[] {
  const { kind, id, digest, packageId, content } = record;
  const size = isLarge(record) ? utf8Length(content) : undefined;
  const header: RecordHeader = {
    packageId,
    index,
    createdAt,
    localId,
    digest: kind === "execution" ? digest : undefined,
    size,
    ...age,
  };
  const item = jsonItem(itemKey.record(kind, id, packageId), header);
  if (size === undefined) item.body = content;
  return record.kind === "revision" ? [item, ...revisionListings(record, index)] : [item];
}

/** The items that list a revision by its timestamp, and under its parent. */
export function revisionListings({ id, value }: Pick<EncodedRevision, "id" | "value">, index: number): Item[] {
  const keys = [itemKey.timeline(value.packageId, value.metadata.timestamp, id)];
  if (value.parentRevisionHash) keys.push(itemKey.child(value.parentRevisionHash, index));
  return keys.map((key) => ({ ...key, value: id }));
}
