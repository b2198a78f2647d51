import { setImmediate as nextTurn } from "node:timers/promises";
import { mapBounded, slices } from "../../base/async.ts";
import { type ByteStream, collect, expectSha256, inPieces } from "../../base/bytes.ts";
import { MiB } from "../../base/limits.ts";
import { damaged } from "../../codec/container/file.ts";
import { PIECE_BYTES } from "../../codec/container/write-container.ts";
import { type BlobInfo, blobInfoOf } from "../../records/artifact.ts";
import type { EncodedRecord } from "../../records/content.ts";
import { dependenciesOf } from "../../records/content.ts";
import type { Citation } from "../../records/entry.ts";
import { READS_AT_ONCE } from "../../storage/blobs.ts";
import type { Caller } from "../core/caller.ts";
import { commitRecords, writesFor } from "../core/commit.ts";
import { blobKey, itemKey } from "../core/layout.ts";
import { WRITES_PER_COMMIT } from "../core/log-writer.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import type { Erasure } from "../erasure/erasure.ts";
import { addErased } from "../erasure/erasure.ts";
import type { ImportResult } from "./results.ts";

const BATCH_BYTES = 16 * MiB;
const ASIDE_BYTES = 64 * MiB;

export interface WriterPosition {
  added: ImportResult["added"];
  /** The hashes of bytes that must not come back, though this store has no note of them. */
  erasedBytes: string[];
}

interface Waiting {
  record: EncodedRecord;
  source: Citation;
  firstAt: string;
  restores?: boolean;
  blob?: BlobInfo;
  /** A small blob's bytes, which are stored together with the others of their batch. */
  data?: Uint8Array;
}

/** Commits an import's records in their log's order, as many at a time as fit. An older file brings back nothing that was erased here. */
export class RecordWriter {
  readonly added: ImportResult["added"];
  readonly #store: Store;
  readonly #caller: Caller;
  readonly #packageId: string;
  readonly #erasedBytes: Set<string>;
  readonly #retryingSince: string | undefined;
  /** What expired here and is in the file. It returns only if a record that is new here uses it. */
  readonly #aside = new Map<string, Waiting>();
  #asideBytes = 0;
  #flushing: Promise<void> = Promise.resolve();
  #batch = { waiting: [] as Waiting[], writes: 0, bytes: 0 };

  /** A record that was stored after `retryingSince` counts as added, since an earlier try of this import did that. */
  constructor(store: Store, caller: Caller, packageId: string, from?: WriterPosition, retryingSince?: string) {
    this.#store = store;
    this.#caller = caller;
    this.#packageId = packageId;
    this.added = from?.added ?? { artifacts: 0, revisions: 0, executions: 0 };
    this.#erasedBytes = new Set(from?.erasedBytes);
    this.#retryingSince = retryingSince;
  }

  /** True of what has been flushed. */
  get position(): WriterPosition {
    return { added: { ...this.added }, erasedBytes: [...this.#erasedBytes] };
  }

  /** A batch commits only when the next record arrives, by which time its last blob has come. */
  async addRecord(record: EncodedRecord, source: Citation, firstAt: string, restores: boolean): Promise<void> {
    if (this.#batch.writes + writesFor(record) > WRITES_PER_COMMIT || this.#batch.bytes > BATCH_BYTES)
      await this.#startFlush();
    this.#batch.waiting.push({
      record,
      source,
      firstAt,
      restores,
      blob: record.kind === "artifact" ? blobInfoOf(record.value) : undefined,
    });
    this.#batch.writes += writesFor(record);
    this.#batch.bytes += record.content.length;
  }

  async addErased(id: string, source: Citation, erasure: Omit<Erasure, "bundleHash">): Promise<void> {
    await this.flush();
    await addErased(this.#store, this.#caller, this.#packageId, id, source, erasure);
  }

  /** The bytes of the artifact that was added last. */
  async addBlob(blob: BlobInfo, data: ByteStream): Promise<void> {
    const checked = expectSha256(data, blob.sha256, () => damaged("The file changed during the import"));
    const last = this.#batch.waiting.at(-1);
    if (last && blob.size <= PIECE_BYTES) {
      // A copy, since the source may use its buffer again.
      last.data = await collect(inPieces(checked, Math.max(1, blob.size)));
      this.#batch.bytes += blob.size;
      return;
    }
    await this.#flushing;
    if (!(await this.#erasedAmong(this.#batch.waiting)).has(blob.sha256) && !(await this.#holds(blob)))
      await this.#store.blobs.put(blobKey.bytes(this.#packageId, blob.sha256), checked);
  }
  async flush(): Promise<void> {
    await this.#startFlush();
    await this.#flushing;
  }

  /** Waits until nothing more is being written, whatever came of it. */
  async settle(): Promise<void> {
    await this.#flushing.catch(() => {});
  }

  /** One batch commits while the next is being read. Its failure is met by whoever waits for it next. */
  async #startFlush(): Promise<void> {
    await this.#flushing;
    this.#flushing = this.#write(this.#batch.waiting);
    this.#batch = { waiting: [], writes: 0, bytes: 0 };
    // Reading the next batch leaves the event loop no turn, so this one first gets as far as the disk or the network.
    await Promise.race([this.#flushing, nextTurn().then(() => nextTurn())]);
  }

  async #write(waiting: readonly Waiting[]): Promise<void> {
    const erased = await this.#erasedAmong(waiting);
    const areGone = await mapBounded(waiting, READS_AT_ONCE, async ({ blob, data }) => {
      if (!blob) return false;
      if (erased.has(blob.sha256)) return !(await this.#holds(blob));
      if (data && !(await this.#holds(blob)))
        await this.#store.blobs.put(blobKey.bytes(this.#packageId, blob.sha256), [data]);
      return false;
    });
    const run: Waiting[] = [];
    for (const [i, each] of waiting.entries()) {
      if (!areGone[i]) run.push(each);
      else {
        await this.#commit(run.splice(0));
        await addErased(this.#store, this.#caller, this.#packageId, each.record.id, each.source, {
          reason: "Its bytes had been erased in this store",
        });
      }
    }
    await this.#commit(run);
  }

  async #holds({ sha256, size }: BlobInfo): Promise<boolean> {
    return (await this.#store.blobs.size(blobKey.bytes(this.#packageId, sha256))) === size;
  }

  /** The hashes of those of their bytes that were erased here. */
  async #erasedAmong(waiting: readonly Waiting[]): Promise<Set<string>> {
    const blobs = waiting.flatMap(({ record, blob, restores }) =>
      blob ? { record, restores, sha256: blob.sha256 } : [],
    );
    if (blobs.length === 0) return new Set();
    const keys = blobs.map(({ sha256 }) => itemKey.erasedBytes(this.#packageId, sha256));
    const [held, notes] = await Promise.all([
      findRecords(
        this.#store,
        this.#packageId,
        blobs.map(({ record }) => record),
        { bodies: false },
      ),
      this.#store.table.getMany(keys, { bodies: false }),
    ]);
    // An artifact that arrived already erased never told this store which bytes were its own.
    for (const [i, { sha256, restores }] of blobs.entries())
      if (held[i]?.erased && !notes[i] && !(restores && held[i].erased.mayReturn)) this.#erasedBytes.add(sha256);
    return new Set(
      blobs.filter(({ sha256 }, i) => notes[i] || this.#erasedBytes.has(sha256)).map(({ sha256 }) => sha256),
    );
  }

  async #commit(run: readonly Waiting[]): Promise<void> {
    if (run.length === 0) return;
    const records = run.map(({ record, source, firstAt, restores }) => ({ record, source, firstAt, restores }));
    const { receipts } = await commitRecords(this.#store, this.#caller, { packageId: this.#packageId, records });
    for (const [i, { record }] of records.entries()) {
      const { created, createdAt = "" } = receipts[i] ?? {};
      if (created || (this.#retryingSince && createdAt >= this.#retryingSince)) this.added[`${record.kind}s`] += 1;
    }
    for (const [i, each] of run.entries()) {
      if (!receipts[i]?.isLeftErased || each.blob || this.#asideBytes > ASIDE_BYTES) continue;
      this.#aside.set(each.record.id, each);
      this.#asideBytes += each.record.content.length;
    }
    if (this.#aside.size > 0) await this.#restoreFor(run.filter((_, i) => receipts[i]?.created));
  }

  async #restoreFor(added: readonly Waiting[]): Promise<void> {
    const [users, needed] = [[...added], [] as Waiting[]];
    for (const { record } of users) {
      const named =
        record.kind === "artifact"
          ? record.value.references.map(({ bundleHash }) => bundleHash)
          : dependenciesOf(record).artifacts;
      for (const each of named.map((id) => this.#aside.get(id)))
        if (each && this.#aside.delete(each.record.id) && users.push(each)) needed.push({ ...each, restores: true });
    }
    for (const records of slices(needed.reverse(), WRITES_PER_COMMIT))
      await commitRecords(this.#store, this.#caller, { packageId: this.#packageId, records });
  }
}
