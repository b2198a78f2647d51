// Records from a file that has no log of its own. Storing them must not make them look sealed from the start, so they
// become an export under a key that is made for the purpose and thrown away, and come in as any other export does.
import { slices } from "../../base/async.ts";
import type { ByteStream } from "../../base/bytes.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { NewBlock } from "../../codec/container/file.ts";
import { writeContainer } from "../../codec/container/write-container.ts";
import { blobBlock, entriesBlock, manifestBlock, recordBlock, sealBlock, sealLine } from "../../codec/history/parts.ts";
import { GrowingTree, leafHash } from "../../proof/merkle.ts";
import { originOf, signSeal } from "../../proof/seal.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import type { EncodedRecord } from "../../records/content.ts";
import { formatEntry } from "../../records/entry.ts";
import { throwawaySigner } from "../../storage/local-signer.ts";
import type { Caller } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import type { ImportPosition } from "./import.ts";
import { importContainer } from "./import.ts";
import type { ImportResult } from "./results.ts";

export interface Unsealed {
  packageId: string;
  /** Each once, and after those that it names. A blob artifact has `bytes`, which is called more than once. */
  records: { record: EncodedRecord; bytes?(): Promise<NewBlock["data"]> }[];
  /** The revision for the branch `main`. */
  head?: string;
  time: string;
  writer: string;
  trusted: boolean;
}

/** The log and its origin follow from the content alone, so that importing the same file again changes nothing. */
export async function importUnsealed(
  store: Store,
  caller: Caller,
  { packageId, records, head, time, writer, trusted }: Unsealed,
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const lines = records.map(({ record: { kind, id, digest } }) => formatEntry({ kind, id, digest }, time, writer));
  if (head) lines.push(formatEntry({ kind: "branch", id: "main", from: null, to: head }, time, writer));
  const [tree, signer] = [new GrowingTree(), throwawaySigner()];
  for (const line of lines) tree.append(leafHash(line));
  const seal = await signSeal(originOf(sha256Hex(tree.root()).slice(0, 32), packageId), tree.size, tree.root(), signer);

  async function* blocks(): AsyncGenerator<NewBlock> {
    yield manifestBlock(packageId, "whole");
    yield sealBlock(sealLine(seal), "exporter");
    for (const slice of slices(lines, 2048)) yield entriesBlock(slice);
    const written = new Set<string>();
    for (const { record, bytes } of records) {
      yield recordBlock(record.kind, record.content, time);
      const blob = record.kind === "artifact" ? blobInfoOf(record.value) : undefined;
      if (!blob || !bytes || written.has(blob.sha256)) continue;
      written.add(blob.sha256);
      yield blobBlock(blob.mediaType, time, await bytes());
    }
  }
  const read = async (): Promise<ByteStream> => writeContainer(blocks(), { kind: "export", signer, now: () => time });
  const options = { trust: trusted ? [signer.publicKey] : [], allowUntrusted: true };
  return importContainer(store, caller, { read }, options, turn);
}
