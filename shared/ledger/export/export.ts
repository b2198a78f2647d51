import { randomUUID } from "node:crypto";
import { type ByteStream, type Digest, expectSha256 } from "../../base/bytes.ts";
import { defined } from "../../base/errors.ts";
import { createSha256, fromBase64, toBase64, toHex } from "../../base/platform.ts";
import { ContainerWriter } from "../../codec/container/write-container.ts";
import { writeMaif } from "../../codec/maif/write-maif.ts";
import type { Seal } from "../../proof/seal.ts";
import { throwawaySigner } from "../../storage/local-signer.ts";
import { logWithdrawals } from "../access/vouching.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { logRetention } from "../erasure/retention.ts";
import { sealNow } from "../sealing/proofs.ts";
import { type BlocksPosition, Overtaken, PackageBlocks } from "./package-blocks.ts";
import type { ExportResult } from "./results.ts";
import { type ExportRequest, select } from "./selection.ts";

/** A stretch of the container, stored by itself. */
interface Segment extends Digest {
  key: string;
}

export interface ExportPosition {
  seal: Seal;
  selection: { base: number; singles: number[] };
  blocks: BlocksPosition;
  segments: Segment[];
  /** In base64. */
  indexRows: string[];
}

/** Stores a stream, and gives its size and hash. */
export async function putMeasured(store: Store, key: string, data: ByteStream): Promise<Digest> {
  const hasher = createSha256();
  let size = 0;
  async function* measured(): AsyncGenerator<Uint8Array> {
    for await (const piece of data) {
      hasher.update(piece);
      size += piece.length;
      yield piece;
    }
  }
  await store.blobs.put(key, measured());
  return { size, sha256: toHex(hasher.digest()) };
}

/**
 * Seals a package and writes it, or a part of it, as one container under the blob key `key`.
 * Everything is checked against the seal on the way, so damage is never signed.
 */
export async function exportPackage(
  store: Store,
  request: ExportRequest & { format?: string },
  key: string,
  turn: Turn<ExportPosition>,
): Promise<ExportResult> {
  const [{ packageId }, { position }] = [request, turn];
  if (!position) for (const catchUp of [logWithdrawals, logRetention]) await catchUp(store, packageId);
  const seal = position?.seal ?? (await sealNow(store, packageId));
  const selection = position
    ? { base: position.selection.base, singles: new Set(position.selection.singles) }
    : await select(store, request, seal);
  const source = new PackageBlocks(store, request, { seal, selection, report: turn.report, from: position?.blocks });
  try {
    const file = await (request.format === "maif"
      ? asMaif(store, key, source)
      : inSegments(store, key, source, turn, request.inventory));
    return { packageId, ...file, counts: source.counts, seal };
  } catch (error) {
    if (error instanceof Overtaken) await turn.save(undefined);
    throw error;
  }
}

/** Each block is signed by a key that is never stored, so this cannot go on in another turn. */
async function asMaif(store: Store, key: string, source: PackageBlocks): Promise<Digest> {
  const spool = async (blocks: ByteStream): Promise<ByteStream> => {
    await store.blobs.put(`${key}.blocks`, blocks);
    return defined(await store.blobs.get(`${key}.blocks`));
  };
  const [signer, agent] = [await store.keys.signer(), `threadseal/${store.id}`];
  const blocks = source.until(() => false);
  return putMeasured(
    store,
    key,
    writeMaif(blocks, { signer, now: store.now, agent, newSigner: throwawaySigner, spool }),
  );
}

/**
 * Most exports are one segment, so the first goes under `key`. Joining several replaces it with a file that starts with
 * the same bytes, and can therefore be done again.
 */
async function inSegments(
  store: Store,
  key: string,
  source: PackageBlocks,
  turn: Turn<ExportPosition>,
  predecessor: string | undefined,
): Promise<Digest> {
  const { segments = [], indexRows = [] } = turn.position ?? {};
  const offset = segments.reduce((sum, { size }) => sum + size, 0);
  const writer = new ContainerWriter("export", { offset, indexRows: indexRows.map(fromBase64) });
  async function* segment(): AsyncGenerator<Uint8Array> {
    yield* writer.add(source.until(turn.isDue), { now: store.now });
    if (source.isDone) yield* writer.end({ signer: await store.keys.signer(), now: store.now, predecessor });
  }
  async function* joined(): AsyncGenerator<Uint8Array> {
    for (const { key: name, size, sha256 } of segments) {
      const stream = size === 0 ? [] : await store.blobs.get(name, { start: 0, end: size });
      yield* expectSha256(stream ?? [], sha256, () => new Overtaken());
    }
    await source.refuseIfOvertaken();
  }

  while (!source.isDone) {
    const name = segments.length === 0 ? key : `${key}.${randomUUID()}`;
    const written = await putMeasured(store, name, segment());
    if (source.isDone && segments.length === 0) return written;
    segments.push({ key: name, ...written });
    const { seal, selection, position: blocks } = source;
    await turn.save({
      seal,
      selection: { base: selection.base, singles: [...selection.singles] },
      blocks,
      segments,
      indexRows: writer.indexRows.map(toBase64),
    });
  }
  return putMeasured(store, key, joined());
}
