// Checks all that a MAIF file signs, and that whatever it does not sign has its one right value.
import { digestOf, equalBytes, fromUtf8 } from "../../base/bytes.ts";
import { defined, messageOf, ThreadsealError } from "../../base/errors.ts";
import { GiB, LIMITS, MiB } from "../../base/limits.ts";
import { fromHex, sha256, toHex } from "../../base/platform.ts";
import { prefetch, type RangeSource, readRange } from "../../base/range-source.ts";
import { canonicalJson, isJsonObject } from "../../records/json.ts";
import {
  type BlockInfo,
  damaged,
  damagedIn,
  type Fault,
  type FileReader,
  type FileSummary,
  type Format,
  faultsIn,
  type Metadata,
  MOST_FAULTS,
} from "../container/file.ts";
import { lineage } from "../container/statement.ts";
import { certifierOf } from "./certificate.ts";
import {
  BLOCK_HEAD_LENGTH,
  blockIsSigned,
  CERTIFICATE_TYPE,
  contentHashOf,
  decodeBlockHead,
  encodeIndexRow,
  FOOTER_LENGTH,
  hasPlainFlagsAndPadding,
  INDEX_ROW_LENGTH,
  NO_HASH,
  nameOfFourcc,
  TYPE_KEY,
  timeOf,
} from "./layout.ts";
import { type Outline, offsetOf, readOutline } from "./outline.ts";
import { bearsOut, blockClaim, entryFault } from "./provenance.ts";
import { parsePythonJson } from "./python-json.ts";
import { inWindow } from "./window.ts";

/** Going through the blocks in order reads this far ahead. */
const READ_AHEAD_BYTES = MiB;

interface ReadBlock {
  info: BlockInfo;
  data: Uint8Array;
}

export const maif: Format = {
  async open(source): Promise<FileReader> {
    const outline = await readOutline(source);
    if (outline.faults.length > 0) throw damagedIn(outline.faults);
    const summary = await summarize(source, outline);
    let last: ReadBlock | undefined;
    const read = async (from: RangeSource, id: number): Promise<ReadBlock> => {
      const block = last?.info.id === id ? last : await readBlock(from, outline, id);
      last = block;
      return block;
    };
    return {
      ...summary,
      async *blocks() {
        for await (const [id, near] of inOrder(source, outline, summary.info.blockCount))
          yield (await read(near, id)).info;
      },
      block: async (id) => (await read(source, id)).info,
      async *data(id) {
        yield last?.info.id === id ? last.data : split(await storedBlock(source, outline, id)).data;
      },
    };
  },

  async check(source) {
    const outline = await readOutline(source);
    const faults: Fault[] = [...outline.faults];
    async function* checks(): AsyncGenerator<{ size: number; result: Promise<Fault[]> }> {
      for await (const [id, near] of inOrder(source, outline, outline.header.blockCount)) {
        const size = Math.abs(offsetOf(outline, id + 1) - offsetOf(outline, id));
        if (faults.length < MOST_FAULTS) yield { size, result: readBlock(near, outline, id).then(() => [], faultsIn) };
      }
    }
    for await (const found of inWindow(checks())) faults.push(...found);
    const { sha256: fileHash } = await digestOf(source.read(0, source.size - FOOTER_LENGTH));
    if (fileHash !== toHex(outline.footerHash)) faults.push({ message: "The file does not match its footer's hash" });
    if (faults.length > 0) throw damagedIn(faults);
    return summarize(source, outline);
  },
};

/** Each block's id, with a source that has it at hand. */
async function* inOrder(source: RangeSource, outline: Outline, count: number): AsyncGenerator<[number, RangeSource]> {
  let [near, nearEnd] = [source, 0];
  for (let id = 0; id < count; id++) {
    const [start, end] = [offsetOf(outline, id), offsetOf(outline, id + 1)];
    if (end > nearEnd && end - start < READ_AHEAD_BYTES) {
      nearEnd = start + READ_AHEAD_BYTES;
      near = await prefetch(source, start, nearEnd);
    }
    yield [id, near];
  }
}

async function summarize(source: RangeSource, outline: Outline): Promise<FileSummary> {
  const { header, entries, publicKey: fileKey } = outline;
  const [genesis, closing] = [defined(entries[0]), defined(entries.at(-2))];
  const last =
    closing.action === "add_metadata_block" ? await readBlock(source, outline, header.blockCount - 1) : undefined;
  const certifier = last?.info.type === CERTIFICATE_TYPE && certifierOf(last.data, toHex(header.fileId), fileKey);
  const { predecessor, convertedFrom } = lineage.safeParse(genesis.metadata).data ?? {};
  return {
    info: {
      format: "maif",
      version: 3,
      kind: "pack",
      size: source.size,
      blockCount: header.blockCount - (certifier ? 1 : 0),
      // Its signed chain of entries reaches every block. The footer's hash would also take in `signed_at`, which anyone can change.
      id: defined(entries.at(-1)).entry_hash,
      agent: genesis.agent_id?.toString(),
      createdAt: timeOf(header.createdAt),
      predecessor,
      convertedFrom,
    },
    signature: {
      publicKey: certifier || fileKey,
      fileKey: certifier ? fileKey : undefined,
      signedAt: defined(timeOf(header.finalizedAt)),
      rootHash: toHex(header.rootHash),
    },
  };
}

async function storedBlock(source: RangeSource, outline: Outline, id: number): Promise<Uint8Array> {
  const [start, end] = [offsetOf(outline, id), offsetOf(outline, id + 1)];
  if (end - start < BLOCK_HEAD_LENGTH || end > outline.header.provenanceOffset)
    throw damaged(`Block ${id} is not where the index says`, id);
  if (end - start > LIMITS.wholeBytes)
    throw new ThreadsealError("ERR_TOO_LARGE", `A MAIF block may hold at most ${LIMITS.wholeBytes / GiB} GiB`);
  return readRange(source, start, end);
}

function split(stored: Uint8Array): { data: Uint8Array; json: Uint8Array } {
  const dataEnd = Math.max(BLOCK_HEAD_LENGTH, stored.length - decodeBlockHead(stored).metadataLength);
  return { data: stored.subarray(BLOCK_HEAD_LENGTH, dataEnd), json: stored.subarray(dataEnd) };
}

async function readBlock(source: RangeSource, outline: Outline, id: number): Promise<ReadBlock> {
  const { entries, index, publicKey } = outline;
  const stored = await storedBlock(source, outline, id);
  const [head, { data, json }, entry] = [decodeBlockHead(stored), split(stored), defined(entries[id + 1])];
  const fault = (cause: string): Error => damaged(`Block ${id} ${cause}`, id);
  const row = index.subarray(id * INDEX_ROW_LENGTH, (id + 1) * INDEX_ROW_LENGTH);
  if (head.length !== stored.length || !equalBytes(row, encodeIndexRow(offsetOf(outline, id), head)))
    throw fault("does not match its row in the index");
  const dataHash = sha256(data);
  if (!equalBytes(contentHashOf(dataHash, json), head.contentHash)) throw fault("does not match its hash");
  if (!hasPlainFlagsAndPadding(stored)) throw fault("has altered flags or padding");
  if (json.length !== head.metadataLength || !(await blockIsSigned(stored, publicKey)))
    throw fault("does not match its signature");
  if (!equalBytes(head.previousHash, id === 0 ? NO_HASH : fromHex(defined(entries[id]).block_hash)))
    throw fault("does not follow the block before it");
  const unlike =
    (await entryFault(entries, id + 1, publicKey)) ??
    (!bearsOut(entry, blockClaim(head, data.length)) && "is another's");
  if (unlike) throw fault(`has a provenance entry that ${unlike}`);

  const { [TYPE_KEY]: ownType, ...metadata } = parseMetadata(json, fault);
  const type = typeof ownType === "string" && ownType ? ownType : (nameOfFourcc(head.fourcc) ?? head.fourcc);
  const told = { type, time: timeOf(head.time), version: head.version, agent: entry.agent_id?.toString(), metadata };
  return { info: { id, ...told, size: data.length, sha256: toHex(dataHash) }, data };
}

function parseMetadata(json: Uint8Array, fault: (cause: string) => Error): Metadata {
  try {
    const metadata = parsePythonJson(fromUtf8(json) ?? "");
    // Refuses what is nested too deeply to write again.
    canonicalJson(metadata, { name: "it" });
    // MAIF signs whatever it is given.
    return isJsonObject(metadata) ? metadata : { value: metadata };
  } catch (error) {
    throw fault(`has malformed metadata: ${messageOf(error)}`);
  }
}
