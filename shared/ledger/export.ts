import { slices } from "../base/async.ts";
import { collect, expectSha256 } from "../base/bytes.ts";
import { quote } from "../base/errors.ts";
import { createSha256, fromHex, toHex } from "../base/platform.ts";
import { DigestList } from "../codec/digest-list.ts";
import { blobBlock, entriesBlock, manifestBlock, recordBlock, sealBlock, sealLine } from "../codec/history-parts.ts";
import { type NewBlock, PIECE_BYTES, writeContainer } from "../codec/write-container.ts";
import { GrowingTree, leafHash } from "../proof/merkle.ts";
import type { Seal } from "../proof/seal.ts";
import type { BlobInfo } from "../records/artifact.ts";
import { isRecordEntry } from "../records/entry.ts";
import { listExcerpts, readExcerpt } from "./excerpts.ts";
import { blobKey, storeDamaged } from "./layout.ts";
import { entryOf, readLog } from "./log-reader.ts";
import { sealNow } from "./proofs.ts";
import { checkLogged, type LoggedRecord } from "./record-check.ts";
import type { ExportResult, ReportProgress } from "./results.ts";
import type { Store } from "./store.ts";

const LINES_PER_BLOCK = 2048;

/**
 * Seals a package and writes all of it as one container, under the blob key `key`.
 * Everything is checked against the seal on the way, so damage is never signed.
 */
export async function exportPackage(
  store: Store,
  packageId: string,
  key: string,
  report: ReportProgress,
): Promise<ExportResult> {
  const seal = await sealNow(store, packageId);
  const source = new PackageBlocks(store, packageId, seal, report);
  const container = writeContainer(source.all(), {
    kind: "export",
    signer: await store.keys.signer(),
    time: store.now(),
  });
  const hasher = createSha256();
  let size = 0;
  async function* measured(): AsyncGenerator<Uint8Array> {
    for await (const piece of container) {
      hasher.update(piece);
      size += piece.length;
      yield piece;
    }
  }
  await store.blobs.put(key, measured());
  return { packageId, size, sha256: toHex(hasher.digest()), counts: source.counts, seal };
}

class PackageBlocks {
  readonly counts = { artifacts: 0, revisions: 0, executions: 0 };
  readonly #store: Store;
  readonly #packageId: string;
  readonly #seal: Seal;
  readonly #report: ReportProgress;

  constructor(store: Store, packageId: string, seal: Seal, report: ReportProgress) {
    this.#store = store;
    this.#packageId = packageId;
    this.#seal = seal;
    this.#report = report;
  }

  async *all(): AsyncGenerator<NewBlock> {
    yield manifestBlock(this.#packageId, "whole");
    const excerpts = new Map<number, string>();
    for await (const excerpt of listExcerpts(this.#store, this.#packageId)) {
      if (excerpt.index >= this.#seal.size) break;
      excerpts.set(excerpt.index, excerpt.digest);
      yield sealBlock(excerpt.sealLine, "source");
      for await (const lines of readExcerpt(this.#store, this.#packageId, excerpt)) yield entriesBlock(lines);
    }
    yield* this.#ownLog(excerpts);
    yield* this.#records();
  }

  async *#ownLog(excerpts: Map<number, string>): AsyncGenerator<NewBlock> {
    yield sealBlock(sealLine(this.#seal), "exporter");
    const tree = new GrowingTree();
    const lostImport = (): Error => this.#damaged("its imported logs do not match its import entries");
    for await (const lines of readLog(this.#store.table, this.#packageId, 0, this.#seal.size)) {
      for (const line of lines) {
        tree.append(leafHash(line.line));
        const entry = line.line.includes('"kind":"import"') ? entryOf(this.#packageId, line) : undefined;
        if (entry?.kind !== "import") continue;
        if (excerpts.get(line.index) !== entry.digest) throw lostImport();
        excerpts.delete(line.index);
      }
      for (const slice of slices(lines, LINES_PER_BLOCK)) yield entriesBlock(slice.map(({ line }) => line));
    }
    if (toHex(tree.root()) !== this.#seal.rootHash) throw this.#damaged("its log does not match its seal");
    if (excerpts.size > 0) throw lostImport();
  }

  async *#records(): AsyncGenerator<NewBlock> {
    const blobsWritten = new DigestList();
    for await (const lines of readLog(this.#store.table, this.#packageId, 0, this.#seal.size)) {
      const logged = lines.flatMap((line): LoggedRecord[] => {
        const entry = entryOf(this.#packageId, line);
        return isRecordEntry(entry) ? [{ index: line.index, entry }] : [];
      });
      for (const slice of slices(logged, 500)) {
        for await (const checked of checkLogged(this.#store, this.#packageId, slice)) {
          const { kind, id, time } = checked.entry;
          if (checked.fault !== undefined) throw this.#damaged(`the ${kind} ${id} ${checked.fault}`);
          yield recordBlock(kind, checked.content, time);
          this.counts[`${kind}s`] += 1;
          this.#report({ phase: "Exporting", done: checked.index + 1, total: this.#seal.size, unit: "entries" });
          if (!checked.blob || blobsWritten.has(fromHex(checked.blob.sha256))) continue;
          blobsWritten.push(fromHex(checked.blob.sha256));
          yield blobBlock(checked.blob.mediaType, time, await this.#blobData(id, checked.blob));
        }
      }
    }
  }

  async #blobData(artifact: string, { sha256, size }: BlobInfo): Promise<NewBlock["data"]> {
    const stream = await this.#store.blobs.get(blobKey.bytes(this.#packageId, sha256));
    if (!stream) throw this.#damaged(`the artifact ${artifact} has lost its bytes`);
    const checked = expectSha256(stream, sha256, () =>
      this.#damaged(`the artifact ${artifact} has bytes that do not match their hash`),
    );
    return size <= PIECE_BYTES ? collect(checked) : checked;
  }

  #damaged(cause: string): Error {
    return storeDamaged(`${quote(this.#packageId)} cannot be exported: ${cause}`);
  }
}
