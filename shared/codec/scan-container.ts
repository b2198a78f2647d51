import { ByteReader } from "../base/byte-reader.ts";
import { type ByteStream, concat, type Digest, dataView, equalBytes } from "../base/bytes.ts";
import { defined } from "../base/errors.ts";
import { createSha256, decompress, type Hasher, sha256, toHex } from "../base/platform.ts";
import { GrowingTree, leafHash } from "../proof/merkle.ts";
import {
  type BlockHead,
  blockTable,
  type ContainerKind,
  damaged,
  decodeFrameHead,
  decodeHeader,
  encodeFooter,
  encodeIndexCount,
  encodeIndexRow,
  FOOTER_LENGTH,
  FRAME_HEAD_LENGTH,
  type FrameHead,
  type FrameKind,
  HEADER_LENGTH,
  parsePart,
  SUM_LENGTH,
} from "./frames.ts";
import { openStatement, type Statement } from "./statement.ts";

/** A block as it streams past. Nothing vouches for it until the whole scan has succeeded. */
export interface ScannedBlock extends BlockHead {
  /** Its position among the container's blocks, from 0. */
  id: number;
  /** Its bytes, readable once and only during the visit. They end in an error if they miss their stated hash. */
  data: ByteStream;
  /** Reads whatever is left of `data`, and gives the block's checked size and hash. */
  digest(): Promise<Digest>;
}

export type BlockVisitor = (block: ScannedBlock, kind: ContainerKind) => Promise<void>;

export interface ScanResult extends Statement {
  kind: ContainerKind;
  size: number;
  blockCount: number;
}

/**
 * Reads a container from its first byte to its last, checking every hash and the signature.
 * If `visit` throws, the scan goes on without it, and damage to the file outranks that error:
 * a complaint about a block means something only if the block is as its signer wrote it.
 */
export async function scanContainer(source: ByteStream, visit: BlockVisitor): Promise<ScanResult> {
  const reader = new ByteReader(source);
  let complaint: { error: unknown } | undefined;
  try {
    const result = await new Scan(reader).run(async (block, kind) => {
      if (complaint) return;
      await visit(block, kind).catch((error: unknown) => {
        complaint = { error };
      });
    });
    if (complaint) throw complaint.error;
    return result;
  } finally {
    await reader.close();
  }
}

interface Frame extends FrameHead {
  offset: number;
  head: Uint8Array;
}

interface Sums {
  frame: Uint8Array[];
  blocks: Digest[];
}

class Scan {
  readonly #reader: ByteReader;
  readonly #tree = new GrowingTree();
  readonly #indexRows = createSha256();
  #blockCount = 0;

  constructor(reader: ByteReader) {
    this.#reader = reader;
  }

  async run(visit: BlockVisitor): Promise<ScanResult> {
    const header = await this.#reader.read(HEADER_LENGTH);
    const kind = decodeHeader(header);
    this.#tree.append(leafHash([header]));
    let frame = await this.#nextFrame("T", "I");
    for (; frame.kind === "T"; frame = await this.#nextFrame("T", "I")) {
      await this.#readChunk(frame, (block) => visit(block, kind));
    }
    await this.#checkIndex(frame);
    const statement = await this.#readStatement();
    if (
      statement.rootHash !== toHex(this.#tree.root()) ||
      statement.indexOffset !== frame.offset ||
      statement.kind !== kind
    ) {
      throw damaged("The content is not what was signed");
    }
    return { ...statement, kind, size: this.#reader.position, blockCount: this.#blockCount };
  }

  async #readChunk(table: Frame, visit: (block: ScannedBlock) => Promise<void>): Promise<void> {
    const stored = await this.#take(table.storedLength);
    const heads = parsePart(blockTable, await inflate(table, stored), `The block table at byte ${table.offset}`);
    const sums =
      heads.length === 1 ? await this.#readLoneBlock(defined(heads[0]), visit) : await this.#readGroup(heads, visit);
    const leaf = leafHash([table.head, stored, ...sums.frame]);
    this.#tree.append(leaf);
    this.#indexRows.update(encodeIndexRow(table.offset, FRAME_HEAD_LENGTH + stored.length, heads.length, leaf));
    this.#blockCount += heads.length;
  }

  /** Several blocks share at most one data frame, so they are checked before any is visited. */
  async #readGroup(heads: BlockHead[], visit: (block: ScannedBlock) => Promise<void>): Promise<Sums> {
    const framing = createSha256();
    const pieces: Uint8Array[] = [];
    let frame = await this.#nextFrame("D", "S");
    if (frame.kind === "D") {
      for await (const piece of this.#readData(frame, framing)) pieces.push(piece);
      frame = await this.#nextFrame("S");
    }
    const sums = await this.#readSums(frame, heads.length, framing);
    let rest = concat(pieces);
    const blocks = sums.blocks.map((stated, i): ScannedBlock => {
      const head = defined(heads[i]);
      const data = rest.subarray(0, stated.size);
      rest = rest.subarray(data.length);
      const id = this.#blockCount + i;
      checkBlock(id, head, stated, data.length, sha256(data));
      return { ...head, id, data: [data], digest: async () => stated };
    });
    if (rest.length > 0) throw damaged(`The data before byte ${frame.offset} is longer than its blocks`);
    for (const block of blocks) await visit(block);
    return sums;
  }

  /** A block that has a chunk to itself may be of any size, so it is visited as it arrives. */
  async #readLoneBlock(head: BlockHead, visit: (block: ScannedBlock) => Promise<void>): Promise<Sums> {
    const id = this.#blockCount;
    const pieces = this.#streamLoneBlock(id, head);
    // The last step is remembered, so that neither the sums nor a fault is lost inside the visitor.
    let end: Promise<IteratorResult<Uint8Array, Sums>> | undefined;
    const next = async (): Promise<IteratorResult<Uint8Array, Sums>> => {
      const step = end ?? pieces.next();
      end = step;
      if (!(await step).done) end = undefined;
      return step;
    };
    const finish = async (): Promise<Sums> => {
      for (;;) {
        const step = await next();
        if (step.done) return step.value;
      }
    };
    const data = { [Symbol.asyncIterator]: () => ({ next }) };
    await visit({ ...head, id, data, digest: async () => defined((await finish()).blocks[0]) });
    return finish();
  }

  async *#streamLoneBlock(id: number, head: BlockHead): AsyncGenerator<Uint8Array, Sums> {
    const [framing, content] = [createSha256(), createSha256()];
    let size = 0;
    let frame = await this.#nextFrame("D", "S");
    for (; frame.kind === "D"; frame = await this.#nextFrame("D", "S")) {
      for await (const piece of this.#readData(frame, framing)) {
        content.update(piece);
        size += piece.length;
        yield piece;
      }
    }
    const sums = await this.#readSums(frame, 1, framing);
    checkBlock(id, head, defined(sums.blocks[0]), size, content.digest());
    return sums;
  }

  async *#readData(frame: Frame, framing: Hasher): AsyncGenerator<Uint8Array> {
    framing.update(frame.head);
    if (frame.compressed) {
      const stored = await this.#take(frame.storedLength);
      framing.update(stored);
      yield await inflate(frame, stored);
      return;
    }
    for (let left = frame.length; left > 0; ) {
      const piece = await this.#reader.some(left);
      if (piece.length === 0) throw this.#cutShort();
      left -= piece.length;
      yield piece;
    }
  }

  async #readSums(frame: Frame, blockCount: number, framing: Hasher): Promise<Sums> {
    if (frame.length !== 32 + blockCount * SUM_LENGTH) throw damaged(`The frame at byte ${frame.offset} is malformed`);
    const bytes = await this.#take(frame.length);
    if (!equalBytes(bytes.subarray(0, 32), framing.digest())) {
      throw damaged(`The data before byte ${frame.offset} does not match its hash`);
    }
    const blocks = Array.from({ length: blockCount }, (_, i) => {
      const sum = bytes.subarray(32 + i * SUM_LENGTH, 32 + (i + 1) * SUM_LENGTH);
      return { size: Number(dataView(sum).getBigUint64(0)), sha256: toHex(sum.subarray(8)) };
    });
    return { frame: [frame.head, bytes], blocks };
  }

  async #checkIndex(frame: Frame): Promise<void> {
    const index = await this.#take(frame.length);
    const counts = equalBytes(index.subarray(0, 4), encodeIndexCount(this.#tree.size - 1));
    if (!counts || !equalBytes(sha256(index.subarray(4)), this.#indexRows.digest())) {
      throw damaged("The blocks do not match the index");
    }
    this.#tree.append(leafHash([frame.head, index]));
  }

  async #readStatement(): Promise<Statement> {
    const { length } = await this.#nextFrame("Z");
    const statement = openStatement(await this.#take(length));
    if (!equalBytes(await this.#take(FOOTER_LENGTH), encodeFooter(FRAME_HEAD_LENGTH + length))) {
      throw damaged("The footer is altered");
    }
    const end = this.#reader.position;
    if ((await this.#reader.some(1)).length > 0) throw damaged(`More bytes follow the container's end at byte ${end}`);
    return statement;
  }

  async #nextFrame(...expected: FrameKind[]): Promise<Frame> {
    const offset = this.#reader.position;
    const head = await this.#take(FRAME_HEAD_LENGTH);
    const frame = decodeFrameHead(head, offset);
    if (!expected.includes(frame.kind)) throw damaged(`The frame at byte ${offset} is out of place`);
    return { ...frame, offset, head };
  }

  async #take(length: number): Promise<Uint8Array> {
    const bytes = await this.#reader.read(length);
    if (bytes.length < length) throw this.#cutShort();
    return bytes;
  }

  #cutShort(): Error {
    return damaged(`The file is cut short: it ends at byte ${this.#reader.position}`);
  }
}

async function inflate(frame: Frame, stored: Uint8Array): Promise<Uint8Array> {
  if (!frame.compressed) return stored;
  const data = await decompress(stored, frame.length).catch(() => undefined);
  if (data?.length !== frame.length)
    throw damaged(`The frame at byte ${frame.offset} does not inflate to its stated size`);
  return data;
}

function checkBlock(id: number, head: BlockHead, stated: Digest, size: number, digest: Uint8Array): void {
  if (stated.size !== size || stated.sha256 !== toHex(digest)) {
    throw damaged(`Block ${id} (${JSON.stringify(head.type.slice(0, 40))}) does not match its hash`);
  }
}
