import { type ByteStream, collect, collectUpTo, type Digest, equalBytes } from "../../base/bytes.ts";
import { defined } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { createSha256, type Hasher, sha256, sha256Hex, toHex } from "../../base/platform.ts";
import { GrowingTree, leafHash } from "../../proof/merkle.ts";
import { damaged, type FileSummary, wrongHash } from "./file.ts";
import { decodeSums, decodeTable, type Frame, FrameReader } from "./frame-reader.ts";
import {
  type BlockHead,
  type ContainerKind,
  decodeHeader,
  encodeFooter,
  encodeIndexCount,
  encodeIndexRow,
  FOOTER_LENGTH,
  FRAME_HEAD_LENGTH,
  HEADER_LENGTH,
} from "./frames.ts";
import { checkStatement, openStatement, type SignedStatement, summaryOf } from "./statement.ts";

/** A block as it streams past. Nothing vouches for it until the whole scan has succeeded. */
export interface ScannedBlock extends BlockHead {
  /** Its position among the container's blocks, from 0. */
  id: number;
  /** Its bytes, readable once and only during the visit. They end in an error if they miss their stated hash. */
  data: ByteStream;
  /** Reads whatever is left of `data`, and gives the block's checked size and hash. */
  digest(): Promise<Digest>;
}

export type BlockVisitor = (block: ScannedBlock, kind: ContainerKind) => Promise<void> | undefined;

export type ScanResult = Required<FileSummary>;

/**
 * Reads a container from its first byte to its last, checking every hash and the signature.
 * If `visit` throws, the scan goes on without it, and damage to the file outranks that error:
 * a complaint about a block means something only if the block is as its signer wrote it.
 */
export async function scanContainer(source: ByteStream, visit: BlockVisitor): Promise<ScanResult> {
  const reader = new FrameReader(source);
  let complaint: { error: unknown } | undefined;
  const complain = (error: unknown): void => {
    complaint = { error };
  };
  try {
    const result = await new Scan(reader).run((block, kind) =>
      complaint ? undefined : visit(block, kind)?.catch(complain),
    );
    if (complaint) throw complaint.error;
    return result;
  } finally {
    await reader.close();
  }
}

type Visit = (block: ScannedBlock) => Promise<void> | undefined;

interface Sums {
  frame: Uint8Array[];
  blocks: Digest[];
}

class Scan {
  readonly #reader: FrameReader;
  readonly #tree = new GrowingTree();
  readonly #indexRows = createSha256();
  #blockCount = 0;

  constructor(reader: FrameReader) {
    this.#reader = reader;
  }

  async run(visit: BlockVisitor): Promise<ScanResult> {
    const header = await this.#reader.upTo(HEADER_LENGTH);
    const kind = decodeHeader(header);
    this.#tree.append(leafHash([header]));
    let frame = await this.#reader.next("T", "I");
    for (; frame.kind === "T"; frame = await this.#reader.next("T", "I")) {
      await this.#readChunk(frame, (block) => visit(block, kind));
    }
    await this.#checkIndex(frame);
    const statement = await this.#readStatement();
    checkStatement(statement, { kind, rootHash: toHex(this.#tree.root()), indexOffset: frame.offset });
    return summaryOf(statement, kind, this.#reader.position, this.#blockCount);
  }

  async #readChunk(table: Frame, visit: Visit): Promise<void> {
    const stored = await this.#reader.take(table.storedLength);
    const heads = await decodeTable(table, stored);
    const sums =
      heads.length === 1 ? await this.#readLoneBlock(defined(heads[0]), visit) : await this.#readGroup(heads, visit);
    const leaf = leafHash([table.head, stored, ...sums.frame]);
    this.#tree.append(leaf);
    this.#indexRows.update(encodeIndexRow(table.offset, FRAME_HEAD_LENGTH + stored.length, heads.length, leaf));
    this.#blockCount += heads.length;
  }

  /** Several blocks share at most one data frame, so they are checked before any is visited. */
  async #readGroup(heads: BlockHead[], visit: Visit): Promise<Sums> {
    const framing = createSha256();
    let rest: Uint8Array = new Uint8Array();
    let frame = await this.#reader.next("D", "S");
    if (frame.kind === "D") {
      rest = await collect(this.#reader.data(frame, framing));
      frame = await this.#reader.next("S");
    }
    const sums = await this.#readSums(frame, heads.length, framing);
    const blocks = sums.blocks.map((stated, i): ScannedBlock => {
      const head = defined(heads[i]);
      const data = rest.subarray(0, stated.size);
      rest = rest.subarray(data.length);
      const id = this.#blockCount + i;
      checkBlock(id, head, stated, data.length, sha256Hex(data));
      const { type, time, version, metadata, agent } = head;
      return { type, time, version, metadata, agent, id, data: [data], digest: async () => stated };
    });
    if (rest.length > 0) throw damaged(`The data before byte ${frame.offset} is longer than its blocks`);
    for (const block of blocks) await visit(block);
    return sums;
  }

  /** A block that has a chunk to itself may be of any size, so it is visited as it arrives. */
  async #readLoneBlock(head: BlockHead, visit: Visit): Promise<Sums> {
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
    let frame = await this.#reader.next("D", "S");
    for (; frame.kind === "D"; frame = await this.#reader.next("D", "S")) {
      for await (const piece of this.#reader.data(frame, framing)) {
        content.update(piece);
        size += piece.length;
        yield piece;
      }
    }
    const sums = await this.#readSums(frame, 1, framing);
    checkBlock(id, head, defined(sums.blocks[0]), size, toHex(content.digest()));
    return sums;
  }

  async #readSums(frame: Frame, blockCount: number, framing: Hasher): Promise<Sums> {
    const bytes = await this.#reader.take(frame.length);
    const sums = decodeSums(frame, bytes, blockCount);
    if (!equalBytes(sums.framing, framing.digest()))
      throw damaged(`The data before byte ${frame.offset} does not match its hash`);
    return { frame: [frame.head, bytes], blocks: sums.blocks };
  }

  async #checkIndex(frame: Frame): Promise<void> {
    const index = await this.#reader.take(frame.length);
    const counts = equalBytes(index.subarray(0, 4), encodeIndexCount(this.#tree.size - 1));
    if (!counts || !equalBytes(sha256(index.subarray(4)), this.#indexRows.digest())) {
      throw damaged("The blocks do not match the index");
    }
    this.#tree.append(leafHash([frame.head, index]));
  }

  async #readStatement(): Promise<SignedStatement> {
    const { length } = await this.#reader.next("Z");
    const statement = openStatement(await this.#reader.take(length));
    if (!equalBytes(await this.#reader.take(FOOTER_LENGTH), encodeFooter(FRAME_HEAD_LENGTH + length))) {
      throw damaged("The footer is altered");
    }
    const end = this.#reader.position;
    if ((await this.#reader.upTo(1)).length > 0) throw damaged(`More bytes follow the container's end at byte ${end}`);
    return statement;
  }
}

function checkBlock(id: number, { type }: BlockHead, stated: Digest, size: number, digest: string): void {
  if (stated.size !== size || stated.sha256 !== digest) throw wrongHash({ id, type });
}

export function wholeBlock(
  { id, data }: ScannedBlock,
  most: number = LIMITS.recordBytes,
): Promise<Uint8Array> | Uint8Array {
  // A block that shares its chunk is at hand already.
  if (Array.isArray(data) && data[0].length <= most) return data[0];
  return collectUpTo(data, most, () => damaged(`Block ${id} is too large for its kind`, id));
}
