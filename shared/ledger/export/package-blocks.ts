import { slices } from "../../base/async.ts";
import { type ByteStream, collect, expectSha256 } from "../../base/bytes.ts";
import type { DigestList } from "../../base/digest-list.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { fromHex, toHex } from "../../base/platform.ts";
import type { NewBlock } from "../../codec/container/file.ts";
import { PIECE_BYTES } from "../../codec/container/write-container.ts";
import {
  appendLine,
  blobBlock,
  entriesBlock,
  erasedBlock,
  gapLine,
  manifestBlock,
  recordBlock,
  sealBlock,
  sealLine,
} from "../../codec/history/parts.ts";
import { GrowingTree, subtreesOf } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import type { BlobInfo } from "../../records/artifact.ts";
import { anchorBlocks } from "../anchoring/carried-anchors.ts";
import { type CheckedRecord, checkLogged, type LoggedRecord, loggedRecords } from "../core/check-against-log.ts";
import { readExcerpt, sealOfExcerpt } from "../core/excerpts.ts";
import { blobKey, storeDamaged } from "../core/layout.ts";
import { entryOf, type LogLine, logSize, readLog } from "../core/log-reader.ts";
import type { ReportProgress } from "../core/progress.ts";
import { readAhead } from "../core/read-ahead.ts";
import type { Store } from "../core/store.ts";
import { INLINE_BYTES } from "../core/stored-records.ts";
import { packDigests, unpackDigests } from "../core/turn.ts";
import { bytesWereErased } from "../erasure/erasure.ts";
import { SealedTree } from "../sealing/sealed-tree.ts";
import type { ExportResult } from "./results.ts";
import type { ExportRequest, Selection } from "./selection.ts";
import { type CarriedExcerpt, Citations, thinOut } from "./sources.ts";

const LINES_PER_BLOCK = 2048;

/** An erasure after the seal may have missed the file, or left a hole in it that the seal cannot explain. */
export class Overtaken extends ThreadsealError {
  constructor() {
    super("ERR_UNAVAILABLE", "An artifact was erased during the export; export again");
  }
}

export interface BlocksPosition {
  /** The log index from which records are still to come. The logs themselves have been given. */
  next: number;
  isDone: boolean;
  counts: ExportResult["counts"];
  blobsWritten: string[];
}

interface Scope {
  seal: Seal;
  selection: Selection;
  report: ReportProgress;
  from?: BlocksPosition;
}

/** The blocks of an export: its logs, and then its records, each checked against its entry. */
export class PackageBlocks {
  readonly counts: ExportResult["counts"];
  readonly seal: Seal;
  readonly selection: Selection;
  isDone: boolean;
  readonly #store: Store;
  readonly #request: ExportRequest;
  readonly #packageId: string;
  readonly #report: ReportProgress;
  readonly #blobsWritten: DigestList;
  #next: number | undefined;

  constructor(store: Store, request: ExportRequest, { seal, selection, report, from }: Scope) {
    this.#store = store;
    this.#request = request;
    this.#packageId = request.packageId;
    this.seal = seal;
    this.selection = selection;
    this.#report = report;
    this.counts = from?.counts ?? { artifacts: 0, revisions: 0, executions: 0 };
    this.isDone = from?.isDone ?? false;
    this.#blobsWritten = unpackDigests(from?.blobsWritten);
    this.#next = from?.next;
  }

  get position(): BlocksPosition {
    const { isDone, counts } = this;
    return { next: this.#next ?? 0, isDone, counts, blobsWritten: packDigests(this.#blobsWritten) };
  }

  /** The blocks that are still to come, or those up to the first record after which `isDue` holds. */
  async *until(isDue: () => boolean): AsyncGenerator<NewBlock> {
    if (this.#next === undefined) yield* this.#logs();
    const isDone = yield* this.#records(isDue);
    await this.refuseIfOvertaken();
    this.isDone = isDone;
  }

  async *#logs(): AsyncGenerator<NewBlock> {
    const { base, singles } = this.selection;
    yield manifestBlock(this.#packageId, base === 0 ? "whole" : "partial", this.#request.since?.size);
    const citations = new Citations(this.#packageId);
    if (base > 0) for await (const lines of this.#shown()) for (const line of lines) citations.note(line);
    const excerpts = await citations.choose(this.#store, base, this.seal.size);
    for (const excerpt of excerpts) {
      if (excerpt.index < base) singles.add(excerpt.index);
      yield sealBlock(excerpt.sealLine, "source");
      const batches = readExcerpt(this.#store, this.#packageId, excerpt);
      for await (const lines of excerpt.only ? thinOut(batches, excerpt.only) : batches) yield entriesBlock(lines);
    }
    yield* this.#ownLog(excerpts);
    yield* await anchorBlocks(this.#store, this.#packageId, this.seal, excerpts.map(sealOfExcerpt));
  }

  /** The selected entries from `start` on, in order. */
  async *#shown(start = 0): AsyncGenerator<LogLine[]> {
    for (const indexes of slices(
      [...this.selection.singles].filter((index) => index >= start).sort((a, b) => a - b),
      500,
    )) {
      const tree = new SealedTree(this.#store, this.#packageId, this.seal);
      yield await Promise.all(indexes.map(async (index) => ({ index, line: await tree.line(index) })));
    }
    yield* readLog(this.#store.table, this.#packageId, Math.max(start, this.selection.base), this.seal.size);
  }

  async *#ownLog(excerpts: readonly CarriedExcerpt[]): AsyncGenerator<NewBlock> {
    yield sealBlock(sealLine(this.seal), "exporter");
    const digests = new Map(excerpts.map(({ index, digest }) => [index, digest]));
    const tree = new GrowingTree();
    const lostImport = (): Error => this.#damaged("its imported logs do not match its import entries");
    const emit = (lines: string[]): NewBlock[] => {
      for (const line of lines) appendLine(tree, line);
      return [...slices(lines, LINES_PER_BLOCK)].map(entriesBlock);
    };
    for await (const lines of this.#shown()) {
      const [sealed, texts] = [new SealedTree(this.#store, this.#packageId, this.seal), [] as string[]];
      let next = tree.size;
      for (const line of lines) {
        if (line.index > next) texts.push(...(await gapsBetween(sealed, next, line.index)));
        texts.push(line.line);
        next = line.index + 1;
        const entry = line.line.includes('"kind":"import"') ? entryOf(this.#packageId, line) : undefined;
        if (entry?.kind === "import" && (digests.get(line.index) !== entry.digest || !digests.delete(line.index)))
          throw lostImport();
      }
      yield* emit(texts);
    }
    yield* emit(await gapsBetween(new SealedTree(this.#store, this.#packageId, this.seal), tree.size, this.seal.size));
    if (toHex(tree.root()) !== this.seal.rootHash) throw this.#damaged("its log does not match its seal");
    if (digests.size > 0) throw lostImport();
  }

  async *#checked(): AsyncGenerator<LoggedRecord & CheckedRecord> {
    for await (const lines of this.#shown(this.#next))
      for (const slice of slices(loggedRecords(this.#packageId, lines), 500))
        yield* checkLogged(this.#store, this.#packageId, slice);
  }

  /** Gives whether it reached the end. */
  async *#records(isDue: () => boolean): AsyncGenerator<NewBlock, boolean> {
    const coming = new Set<string>();
    const unwritten = (checked: CheckedRecord): BlobInfo | undefined =>
      checked.fault === undefined && checked.blob && !this.#blobsWritten.has(fromHex(checked.blob.sha256))
        ? checked.blob
        : undefined;
    const toFetch = (checked: CheckedRecord): BlobInfo | undefined => {
      const blob = unwritten(checked);
      return blob && blob.size <= PIECE_BYTES && !coming.has(blob.sha256) ? blob : undefined;
    };
    const withData = readAhead(
      this.#checked(),
      async (checked) => {
        const blob = toFetch(checked);
        if (blob) coming.add(blob.sha256);
        return { checked, data: blob && (await collect(await this.#blobData(checked.entry.id, blob))) };
      },
      (checked) => {
        const length = checked.fault === undefined ? (checked.content?.length ?? 0) : 0;
        return toFetch(checked)?.size ?? (length > INLINE_BYTES ? length : undefined);
      },
    );
    for await (const { checked, data } of withData) {
      const [{ kind, id, time }, blob] = [checked.entry, unwritten(checked)];
      if (checked.fault !== undefined) throw await this.#lost(`the ${kind} ${id} ${checked.fault}`);
      this.#report({ phase: "Exporting", done: checked.index + 1, total: this.seal.size, unit: "entries" });
      yield checked.content === undefined ? erasedBlock(id, time) : recordBlock(kind, checked.content, time);
      if (checked.content !== undefined) this.counts[`${kind}s`] += 1;
      if (blob) {
        this.#blobsWritten.push(fromHex(blob.sha256));
        coming.delete(blob.sha256);
        yield blobBlock(blob.mediaType, time, data ?? (await this.#blobData(id, blob)));
      }
      this.#next = checked.index + 1;
      if (isDue()) return false;
    }
    return true;
  }

  async #blobData(artifact: string, { sha256 }: BlobInfo): Promise<ByteStream> {
    const stream = await this.#store.blobs.get(blobKey.bytes(this.#packageId, sha256));
    if (!stream) {
      // An erasure removes the bytes before it has found every artifact that names them.
      if (await bytesWereErased(this.#store, this.#packageId, sha256)) throw new Overtaken();
      throw await this.#lost(`the artifact ${artifact} has lost its bytes`);
    }
    return expectSha256(stream, sha256, () =>
      this.#damaged(`the artifact ${artifact} has bytes that do not match their hash`),
    );
  }

  async refuseIfOvertaken(): Promise<void> {
    const { table } = this.#store;
    for await (const lines of readLog(table, this.#packageId, this.seal.size, await logSize(table, this.#packageId)))
      if (lines.some((line) => entryOf(this.#packageId, line)?.kind === "erasure")) throw new Overtaken();
  }

  /** Content that is gone is damage, unless an erasure has just taken it. */
  async #lost(cause: string): Promise<Error> {
    await this.refuseIfOvertaken();
    return this.#damaged(cause);
  }

  #damaged(cause: string): Error {
    return storeDamaged(`${quote(this.#packageId)} cannot be exported: ${cause}`);
  }
}

async function gapsBetween(tree: SealedTree, start: number, end: number): Promise<string[]> {
  const subtrees = subtreesOf({ start, end });
  const hashes = await tree.hashes(
    subtrees.map(({ level, start: first }) => ({ start: first, end: first + 2 ** level })),
  );
  return subtrees.map(({ level }, i) => gapLine(level, defined(hashes[i])));
}
