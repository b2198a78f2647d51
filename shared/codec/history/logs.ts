import { DigestList } from "../../base/digest-list.ts";
import { hasCode, messageOf, quote } from "../../base/errors.ts";
import { createSha256, fromHex, sha256, toHex } from "../../base/platform.ts";
import type { Span } from "../../proof/merkle.ts";
import { GrowingTree } from "../../proof/merkle.ts";
import { openSeal, type Seal, storeIdIn } from "../../proof/seal.ts";
import type { ErasureEntry, RetentionEntry } from "../../records/entry.ts";
import {
  type BranchEntry,
  clockWentBack,
  type Entry,
  type ImportEntry,
  isRecordEntry,
  parseEntry,
} from "../../records/entry.ts";
import type { RecordKind } from "../../records/record.ts";
import { damaged } from "../container/file.ts";
import { parsePart } from "../container/frames.ts";
import { appendLine, type LogRole, type Manifest, sealPart } from "./parts.ts";

/** One seal of an export, with what the lines under it showed. */
export interface SealedLog {
  role: LogRole;
  seal: Seal;
  entries: number;
  /** Records whose entry here cites no other store. */
  firstSealed: number;
  /** Whether the exporter trusted this source when it imported it, and has not taken that back. */
  vouched: boolean;
  /** The stretches of entries that it leaves out, in order. */
  gaps: Span[];
  /** The first entry whose time is earlier than that of the one before. */
  clockWentBackAt?: number;
}

export type SealedErasure = Pick<ErasureEntry, "reason" | "time" | "writer" | "mayReturn"> & { index: number };

/** Names what an entry records, without what differs from store to store: time, writer, a branch's name. */
function subjectOf(entry: { kind: string; id: string; digest?: string; to?: string }): string {
  return entry.kind === "branch" ? `branch\n${entry.to}` : `${entry.kind}\n${entry.id}\n${entry.digest}`;
}

/** Stands for a record's id and digest among those of its kind. */
export function keyOf({ kind, id, digest }: { kind: RecordKind; id: string; digest: string }): Uint8Array {
  if (kind === "execution") return sha256(`${id}\n${digest}`);
  // An entry whose id is not its digest gets a key that no record can have, since every record is a JSON object.
  return id === digest ? fromHex(digest) : sha256(`0\n${id}\n${digest}`);
}

/** Checks the logs of an export: each against its seal, and each citation against the log that it cites. */
export class HistoryLogs {
  readonly logs: SealedLog[] = [];
  /** For each kind, the keys of the exporter's record entries, in order. */
  readonly records = { artifact: new DigestList(), revision: new DigestList(), execution: new DigestList() };
  /** For all of those entries in order, their kinds and their indexes in the log. */
  readonly recordKinds: RecordKind[] = [];
  readonly recordIndexes: number[] = [];
  readonly erasures = new Map<string, SealedErasure>();
  /** Where each artifact was last stored again. */
  readonly restored = new Map<string, number>();
  readonly rules: Pick<RetentionEntry, "keepAtLeast" | "eraseAfter">[] = [];
  readonly branches = new Map<string, BranchEntry & { index: number }>();
  hold: { held: boolean; reason: string } | undefined;
  /** The tree of the log that is being read. */
  tree = new GrowingTree();

  readonly #manifest: Manifest;
  readonly #executions = new DigestList();
  readonly #citable = new DigestList();
  /** Source logs that no import entry has accounted for yet, with the hash of their excerpt. */
  readonly #unclaimed = new Map<string, { log: SealedLog; digest: string }[]>();
  #open: SealedLog | undefined;
  #excerpt = createSha256();
  #lastTime: string | undefined;

  constructor(manifest: Manifest) {
    this.#manifest = manifest;
  }

  begin(role: LogRole, sealBytes: Uint8Array): SealedLog {
    this.#close();
    if (this.logs.at(-1)?.role === "exporter") throw damaged("A log follows the exporter's own");
    const { note, publicKey } = parsePart(sealPart, sealBytes, "A seal");
    const seal = openSeal(note, publicKey);
    if (!seal) throw damaged("A seal does not match its signature");
    if (!storeIdIn(seal.origin, this.#manifest.packageId))
      throw damaged(`The seal of ${quote(seal.origin)} is for another package`);
    this.#open = { role, seal, entries: 0, firstSealed: 0, vouched: false, gaps: [] };
    this.#lastTime = undefined;
    this.logs.push(this.#open);
    this.tree = new GrowingTree();
    this.#excerpt = createSha256();
    this.#excerpt.update(sealBytes);
    this.#excerpt.update("\n");
    return this.#open;
  }

  /** Takes the next line, and returns the log that it belongs to. */
  addLine(line: string): SealedLog {
    const log = this.#open;
    if (!log) throw damaged("Log entries stand outside a log");
    const index = this.tree.size;
    const where = (): string => `Entry ${index} of ${quote(log.seal.origin)}`;
    const kind = appendLine(this.tree, line);
    if (!kind) throw damaged(`${where()} is a malformed gap`);
    if (log.role === "source") this.#excerpt.update(`${line}\n`);
    if (kind === "gap") {
      if (
        log.role === "exporter" &&
        this.tree.size > (this.#manifest.scope === "whole" ? 0 : (this.#manifest.base ?? log.seal.size))
      )
        throw damaged(`${where()} is left out`);
      const last = log.gaps.at(-1);
      if (last?.end === index) last.end = this.tree.size;
      else log.gaps.push({ start: index, end: this.tree.size });
      return log;
    }
    log.entries += 1;
    const entry = readEntry(line, where);
    if (!entry) return log;
    if (clockWentBack(this.#lastTime, entry.time)) log.clockWentBackAt ??= index;
    this.#lastTime = entry.time;
    if (entry.source && !this.#citable.has(citationKey(entry.source.origin, entry.source.index, entry))) {
      throw damaged(`${where()} cites an entry that the file does not hold`);
    }
    if (isRecordEntry(entry) && !entry.source) log.firstSealed += 1;
    if (log.role === "source") this.#citable.push(citationKey(log.seal.origin, index, entry));
    else this.#noteOwnEntry(entry, index);
    return log;
  }

  /** Ends the logs. Safe to call again. */
  end(): void {
    this.#close();
    if (this.logs.at(-1)?.role !== "exporter") throw damaged("The exporter's log is missing");
    for (const { log } of [...this.#unclaimed.values()].flat())
      throw damaged(`No entry records the import of ${quote(log.seal.origin)}`);
  }

  #noteOwnEntry(entry: Entry, index: number): void {
    if (entry.kind === "branch") this.branches.set(entry.id, { ...entry, index });
    else if (entry.kind === "erasure")
      this.erasures.set(entry.id, {
        index,
        reason: entry.reason,
        time: entry.time,
        writer: entry.writer,
        mayReturn: entry.mayReturn,
      });
    else if (entry.kind === "restored") {
      this.erasures.delete(entry.id);
      this.restored.set(entry.id, index);
    } else if (entry.kind === "retention")
      this.rules.push({ keepAtLeast: entry.keepAtLeast, eraseAfter: entry.eraseAfter });
    else if (entry.kind === "import") this.#claim(entry);
    else if (entry.kind === "hold") this.hold = { held: entry.held, reason: entry.reason };
    else if (entry.kind === "distrust") this.#withdraw(entry.id);
    else {
      const [subject, records] = [keyOf(entry), this.records[entry.kind]];
      // Only an execution's id is not its digest, so only it can come again with other content.
      const [seen, key] = entry.kind === "execution" ? [this.#executions, sha256(entry.id)] : [records, subject];
      if (seen.has(key)) throw damaged(`Entry ${index} repeats ${entry.kind} ${quote(entry.id)}`);
      if (seen !== records) seen.push(key);
      records.push(subject);
      this.recordKinds.push(entry.kind);
      this.recordIndexes.push(index);
    }
  }

  #claim(entry: ImportEntry): void {
    // Two parts of one log may come under the same seal, in the order of their import.
    const source = this.#unclaimed.get(sealKey({ ...entry, origin: entry.id }))?.shift();
    if (this.#manifest.scope === "whole" && source?.digest !== entry.digest) {
      throw damaged(`The imported log ${quote(entry.id)} is missing, or is not the one that was imported`);
    }
    if (source) source.log.vouched = entry.trusted;
  }

  /** A later import entry vouches again, for its own log. */
  #withdraw(publicKey: string): void {
    for (const log of this.logs) if (log.seal.publicKey === publicKey) log.vouched = false;
  }

  #close(): void {
    const log = this.#open;
    if (!log) return;
    this.#open = undefined;
    if (this.tree.size !== log.seal.size || toHex(this.tree.root()) !== log.seal.rootHash) {
      throw damaged(`The entries of ${quote(log.seal.origin)} do not match their seal`);
    }
    if (log.role === "exporter") return;
    const key = sealKey(log.seal);
    this.#unclaimed.set(key, [...(this.#unclaimed.get(key) ?? []), { log, digest: toHex(this.#excerpt.digest()) }]);
  }
}

function sealKey({ origin, size, rootHash, publicKey }: Omit<Seal, "note">): string {
  return `${origin} ${size} ${rootHash} ${publicKey}`;
}

function citationKey(origin: string, index: number, entry: Entry): Uint8Array {
  return sha256(`${origin}\n${index}\n${subjectOf(entry)}`);
}

function readEntry(line: string, where: () => string): Entry | undefined {
  try {
    return parseEntry(line);
  } catch (error) {
    throw hasCode(error, "ERR_UNSUPPORTED_FORMAT") ? error : damaged(`${where()} is malformed: ${messageOf(error)}`);
  }
}
