import * as z from "zod";
import type { ByteStream } from "../../base/bytes.ts";
import { defined, quote } from "../../base/errors.ts";
import { readLines } from "../../base/text.ts";
import type { GrowingTree } from "../../proof/merkle.ts";
import type { BlobInfo } from "../../records/artifact.ts";
import type { EncodedRecord } from "../../records/content.ts";
import { count, hash } from "../../records/fields.ts";
import { isRecordKind } from "../../records/record.ts";
import type { FileSummary } from "../container/file.ts";
import { damaged, unsupported } from "../container/file.ts";
import { parsePart } from "../container/frames.ts";
import { type ScannedBlock, type ScanResult, scanContainer, wholeBlock } from "../container/scan-container.ts";
import type { Anchor } from "./anchors.ts";
import { MOST_ANCHORS, openAnchor } from "./anchors.ts";
import type { SealedErasure } from "./logs.ts";
import { HistoryLogs, type SealedLog } from "./logs.ts";
import { HISTORY_VERSION, type Manifest, manifestPart } from "./parts.ts";
import { HistoryRecords } from "./records.ts";

/** Sees an export's parts as they pass. Like the blocks that hold them, they are unproven until the read succeeds. */
export interface HistoryVisitor {
  manifest?(manifest: Manifest): Promise<void>;
  log?(log: SealedLog): Promise<void>;
  /** `tree` already holds the line. Return a promise only when there is something to wait for. */
  line?(line: string, log: SealedLog, tree: GrowingTree): Promise<void> | undefined;
  /** Every log has matched its seal; the records follow. */
  logsEnd?(): Promise<void>;
  /** `index` is that of the record's entry in the exporter's log, and `time` is its block's. */
  record?(record: EncodedRecord, index: number, time: string): Promise<void>;
  /** Follows the first artifact that names these bytes. */
  blob?(info: BlobInfo, data: ByteStream): Promise<void>;
  erased?(bundleHash: string, index: number, erasure: SealedErasure): Promise<void>;
}

export interface History extends Manifest {
  /** The sources in the order of their import, then the exporter's own log. */
  logs: SealedLog[];
  counts: HistoryRecords["counts"];
  branches: HistoryLogs["branches"];
  erasures: HistoryLogs["erasures"];
  restored: HistoryLogs["restored"];
  /** Each retention rule that the exporter's log shows, in order. */
  rules: HistoryLogs["rules"];
  /** As the exporter's log last set it. */
  hold: HistoryLogs["hold"];
  anchors: Anchor[];
  leansOn: HistoryRecords["leansOn"];
}

export interface CheckedFile extends FileSummary {
  history?: History;
}

export interface ReadResult extends ScanResult {
  /** Present if the container is an export. */
  history?: History;
}

/** Checks a whole container, and the history in it if it is an export. Says nothing of trust. */
export async function readContainer(source: ByteStream, visitor: HistoryVisitor = {}): Promise<ReadResult> {
  const history = new HistoryReader(visitor);
  // Every byte matches its hash, the index, and the one signature over them all.
  const scan = await scanContainer(source, (block, kind) => (kind === "export" ? history.add(block) : undefined));
  if (scan.info.kind !== "export") return scan;
  // Every log has matched its seal, and every imported log is one that an entry accounts for.
  await history.endLogs();
  // The records have been exactly those that the log names, and none is missing.
  history.endRecords();
  return { ...scan, history: history.summary() };
}

const versioned = z.object({ version: count });

class HistoryReader {
  readonly #visitor: HistoryVisitor;
  #state: { manifest: Manifest; logs: HistoryLogs; records: HistoryRecords } | undefined;
  readonly #anchors: Anchor[] = [];
  #logsEnded = false;

  constructor(visitor: HistoryVisitor) {
    this.#visitor = visitor;
  }

  async add(block: ScannedBlock): Promise<void> {
    const { part, role, id, critical } = block.metadata;
    if (!this.#state) return this.#begin(block);
    const { logs, records } = this.#state;
    if (part === "seal" && (role === "exporter" || role === "source")) {
      const log = logs.begin(role, await wholeBlock(block));
      await this.#visitor.log?.(log);
    } else if (part === "entries") {
      for await (const lines of readLines([await wholeBlock(block)], () => damaged(`Block ${block.id} is malformed`))) {
        for (const line of lines) {
          const log = logs.addLine(line);
          const pending = this.#visitor.line?.(line, log, logs.tree);
          if (pending) await pending;
        }
      }
    } else if (isRecordKind(part)) {
      if (!this.#logsEnded) await this.endLogs();
      const bytes = await wholeBlock(block);
      const { record, index } = records.addRecord(part, bytes, (await block.digest()).sha256, block.id);
      if (this.#visitor.record) await this.#visitor.record(record, index, block.time);
    } else if (part === "blob") {
      if (records.awaitedBlob) await this.#visitor.blob?.(records.awaitedBlob, block.data);
      records.addBlob(await block.digest(), block.id);
    } else if (part === "erased") {
      await this.endLogs();
      if ((await block.digest()).size > 0) throw damaged(`Block ${block.id} stands for erased content, but holds some`);
      const index = records.addErased(hash.safeParse(id).data ?? "", block.id);
      await this.#visitor.erased?.(String(id), index, defined(logs.erasures.get(String(id))));
    } else if (part === "anchor") {
      const seals = logs.logs.map(({ seal }) => seal);
      if (this.#anchors.length < MOST_ANCHORS) this.#anchors.push(openAnchor(await wholeBlock(block), seals));
    } else if (part === "manifest") {
      throw damaged(`Block ${block.id} is a second manifest`);
    } else if (critical === true) {
      throw unsupported(`Block ${block.id} is a required part of unknown kind ${quote(String(part))}`);
    }
  }

  /** Safe to call again. */
  async endLogs(): Promise<void> {
    if (!this.#state) throw damaged("The export has no manifest");
    if (this.#logsEnded) return;
    this.#logsEnded = true;
    this.#state.logs.end();
    await this.#visitor.logsEnd?.();
  }

  endRecords(): void {
    defined(this.#state).records.end();
  }

  summary(): History {
    const { manifest, logs, records } = defined(this.#state);
    return {
      ...manifest,
      logs: logs.logs,
      counts: records.counts,
      branches: logs.branches,
      erasures: logs.erasures,
      restored: logs.restored,
      rules: logs.rules,
      hold: logs.hold,
      anchors: this.#anchors,
      leansOn: records.leansOn,
    };
  }

  async #begin(block: ScannedBlock): Promise<void> {
    if (block.metadata.part !== "manifest") throw damaged("The export has no manifest");
    const bytes = await wholeBlock(block);
    const { version } = parsePart(versioned, bytes, "The manifest");
    if (version !== HISTORY_VERSION) throw unsupported(`The export has format ${version}`);
    const manifest = parsePart(manifestPart, bytes, "The manifest");
    const logs = new HistoryLogs(manifest);
    this.#state = { manifest, logs, records: new HistoryRecords(manifest, logs) };
    await this.#visitor.manifest?.(manifest);
  }
}
