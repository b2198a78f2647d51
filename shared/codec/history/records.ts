import { type Digest, equalBytes, fromUtf8 } from "../../base/bytes.ts";
import { DigestList } from "../../base/digest-list.ts";
import { defined, messageOf, quote } from "../../base/errors.ts";
import { fromHex, sha256 } from "../../base/platform.ts";
import { type BlobInfo, blobInfoOf } from "../../records/artifact.ts";
import { decodeRecord, dependenciesOf, type EncodedRecord } from "../../records/content.ts";
import type { RecordKind } from "../../records/record.ts";
import { damaged } from "../container/file.ts";
import { type HistoryLogs, keyOf } from "./logs.ts";
import type { Manifest } from "./parts.ts";

/** Checks that the records of an export are exactly those that its log names, in that order. */
export class HistoryRecords {
  readonly counts = { artifacts: 0, revisions: 0, executions: 0, blobs: 0, erased: 0 };
  /** The blob whose bytes must come next. */
  awaitedBlob: BlobInfo | undefined;

  /** The records that a partial export names and leaves out. */
  readonly leansOn = new Map<string, { kind: RecordKind; id: string }>();

  readonly #manifest: Manifest;
  readonly #logs: HistoryLogs;
  readonly #metBlobs = new DigestList();
  /** How many entries of each kind have been matched. */
  readonly #matched = { artifact: 0, revision: 0, execution: 0 };
  #position = 0;

  constructor(manifest: Manifest, logs: HistoryLogs) {
    this.#manifest = manifest;
    this.#logs = logs;
  }

  /** Returns the record, and the index of its entry in the exporter's log. `digest` is the bytes' own. */
  addRecord(
    kind: RecordKind,
    bytes: Uint8Array,
    digest: string,
    blockId: number,
  ): { record: EncodedRecord; index: number } {
    let record: EncodedRecord;
    try {
      record = decodeRecord(kind, fromUtf8(bytes) ?? "", digest);
    } catch (error) {
      throw damaged(`The ${kind} in block ${blockId} is malformed: ${messageOf(error)}`);
    }
    const index = this.#matchEntry(record, blockId);
    if (record.packageId !== this.#manifest.packageId)
      throw damaged(`The ${kind} ${record.id} belongs to another package`);
    const { revision, artifacts } = dependenciesOf(record);
    if (revision) this.#require("revision", revision, `The ${kind} ${record.id}`);
    for (const artifact of artifacts) this.#require("artifact", artifact, `The ${kind} ${record.id}`);
    this.counts[`${kind}s`] += 1;
    const blob = record.kind === "artifact" ? blobInfoOf(record.value) : undefined;
    if (blob && !this.#metBlobs.has(blobKey(blob))) this.awaitedBlob = blob;
    return { record, index };
  }

  addErased(id: string, blockId: number): number {
    const index = this.#matchEntry({ kind: "artifact", id, digest: id }, blockId);
    if (!this.#logs.erasures.has(id)) throw damaged(`The artifact ${id} is missing, and no sealed entry erases it`);
    this.counts.erased += 1;
    return index;
  }

  addBlob(digest: Digest, blockId: number): void {
    if (!this.awaitedBlob || !equalBytes(blobKey(digest), blobKey(this.awaitedBlob))) {
      throw damaged(`Block ${blockId} is not the blob that the artifact before it names`);
    }
    this.awaitedBlob = undefined;
    this.#metBlobs.push(blobKey(digest));
    this.counts.blobs += 1;
  }

  end(): void {
    this.#refuseAwaitedBlob();
    const missing = this.#logs.recordIndexes[this.#position];
    if (missing !== undefined) throw damaged(`The record of log entry ${missing} is missing`);
    for (const { id, to } of this.#logs.branches.values()) this.#require("revision", to, `The branch ${quote(id)}`);
  }

  #matchEntry(subject: { kind: RecordKind; id: string; digest: string }, blockId: number): number {
    this.#refuseAwaitedBlob();
    const position = this.#position++;
    if (position >= this.#logs.recordKinds.length)
      throw damaged(`The ${subject.kind} in block ${blockId} is not in the log`);
    const index = defined(this.#logs.recordIndexes[position]);
    const logged = this.#logs.records[subject.kind].at(this.#matched[subject.kind]++);
    if (this.#logs.recordKinds[position] !== subject.kind || !equalBytes(logged, keyOf(subject))) {
      throw damaged(`The ${subject.kind} in block ${blockId} is not the record that log entry ${index} seals`);
    }
    return index;
  }

  /** A partial export may lean on records that it leaves out. */
  #require(kind: "artifact" | "revision", id: string, by: string): void {
    if (this.#logs.records[kind].hasWithin(fromHex(id), this.#matched[kind])) return;
    if (this.#manifest.scope === "whole") throw damaged(`${by} names the ${kind} ${id}, which does not come before it`);
    this.leansOn.set(kind + id, { kind, id });
  }

  #refuseAwaitedBlob(): void {
    if (this.awaitedBlob) throw damaged(`The bytes of blob ${this.awaitedBlob.sha256} are missing`);
  }
}

function blobKey(blob: Digest): Uint8Array {
  return sha256(`${blob.sha256} ${blob.size}`);
}
