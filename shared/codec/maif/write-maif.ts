import { type ByteStream, collect, concat, counted, inPieces } from "../../base/bytes.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { GiB, LIMITS, MiB } from "../../base/limits.ts";
import { createSha256, fromHex, sha256, toHex, toUtf8 } from "../../base/platform.ts";
import type { Signer } from "../../proof/keys.ts";
import type { Lineage, Metadata, NewBlock } from "../container/file.ts";
import { certify } from "./certificate.ts";
import {
  BLOCK_HEAD_LENGTH,
  blockMessage,
  CERTIFICATE_TYPE,
  contentHashOf,
  encodeBlockHead,
  encodeFooter,
  encodeHeader,
  encodeIndexRow,
  encodeSection,
  FOOTER_LENGTH,
  FOURCC_OF,
  HEADER_LENGTH,
  merkleRoot,
  microsecondsOf,
  NO_HASH,
  setBlockSignature,
  signatureField,
  TYPE_KEY,
} from "./layout.ts";
import { MOST_BLOCKS } from "./outline.ts";
import {
  blockClaim,
  type Claim,
  didOf,
  finalClaim,
  genesisClaim,
  newEntry,
  type ProvenanceEntry,
  securityJson,
  signEntry,
} from "./provenance.ts";
import { pythonJson } from "./python-json.ts";
import { inWindow } from "./window.ts";

export interface MaifOptions extends Lineage {
  signer: Signer;
  now(): string;
  /** Makes the file's own key, when `signer` is not local. */
  newSigner(): Signer;
  /** The header comes first but tells of all the blocks, so they wait somewhere: this keeps a stream and gives it back. */
  spool(blocks: ByteStream): Promise<ByteStream>;
  /** 16 bytes. By default, a random UUID. */
  newId?(): Uint8Array;
}

function randomId(): Uint8Array {
  return fromHex(crypto.randomUUID().replaceAll("-", ""));
}

/** Turns blocks into the bytes of a MAIF file. Holds a large block, or a few small ones, in memory at a time. */
export async function* writeMaif(
  blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>,
  options: MaifOptions,
): AsyncGenerator<Uint8Array> {
  const writer = new MaifWriter(options);
  const body = await options.spool(writer.body(blocks));
  const { header, tail } = await writer.finish();
  const hasher = createSha256();
  let size = 0;
  for (const part of [[header], body, tail]) {
    for await (const piece of part) {
      hasher.update(piece);
      size += piece.length;
      yield piece;
    }
  }
  yield encodeFooter(size + FOOTER_LENGTH, hasher.digest());
}

function refuse(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

function requireAtMost(amount: number, most: number, limit: string): void {
  if (amount > most) throw new ThreadsealError("ERR_TOO_LARGE", `${limit}; write a .tseal file`);
}

type Signing = { size: number; result: Promise<Uint8Array[]> };

class MaifWriter {
  readonly #options: MaifOptions;
  readonly #signer: Signer;
  readonly #agent: string;
  readonly #newId: () => Uint8Array;
  readonly #file: { createdAt: number; fileId: Uint8Array; creatorId: Uint8Array };
  readonly #entries: ProvenanceEntry[] = [];
  readonly #contentHashes: Uint8Array[] = [];
  readonly #indexRows: Uint8Array[] = [];
  #offset = HEADER_LENGTH;

  constructor(options: MaifOptions) {
    this.#options = options;
    this.#signer = options.signer.local ? options.signer : options.newSigner();
    this.#agent = options.agent ?? "threadseal";
    this.#newId = options.newId ?? randomId;
    this.#file = { createdAt: this.#time(options.createdAt), fileId: this.#newId(), creatorId: this.#newId() };
  }
  async *body(blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>): AsyncGenerator<Uint8Array> {
    for await (const pieces of inWindow(this.#started(blocks))) yield* pieces;
  }

  async *#started(blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>): AsyncGenerator<Signing> {
    const { signer, predecessor, convertedFrom } = this.#options;
    const genesis = genesisClaim(this.#file, this.#agent);
    if (predecessor) genesis.metadata.predecessor = predecessor;
    if (convertedFrom) genesis.metadata.convertedFrom = convertedFrom;
    await this.#record(genesis, this.#file.createdAt);
    for await (const block of blocks) {
      if (block.type === CERTIFICATE_TYPE || block.metadata?.[TYPE_KEY] !== undefined)
        throw refuse(
          `In a MAIF file, the type ${quote(CERTIFICATE_TYPE)} and the metadata key ${TYPE_KEY} are reserved`,
        );
      yield this.#encode(block);
    }
    if (signer === this.#signer) return;
    const data = await certify(toHex(this.#file.fileId), this.#signer.publicKey, signer);
    yield this.#encode({ type: CERTIFICATE_TYPE, data });
  }

  async finish(): Promise<{ header: Uint8Array; tail: Uint8Array[] }> {
    const [rootHash, blockCount] = [merkleRoot(this.#contentHashes), this.#contentHashes.length];
    const finalizedAt = this.#time();
    await this.#record(finalClaim(rootHash, blockCount), this.#time());
    const provenance = encodeSection(pythonJson(this.#entries, false));
    const genesis = this.#entries[0] as ProvenanceEntry;
    const security = encodeSection(securityJson(genesis, this.#signer.publicKey, this.#time()));
    const signed = encodeHeader({
      ...this.#file,
      finalizedAt,
      agentDid: toUtf8(didOf(this.#agent)),
      blockCount,
      provenanceOffset: this.#offset,
      securityOffset: this.#offset + provenance.length,
      indexOffset: this.#offset + provenance.length + security.length,
      rootHash,
    });
    const header = new Uint8Array(HEADER_LENGTH);
    header.set(signed);
    header.set(signatureField(await this.#signer.sign(signed)), signed.length);
    return { header, tail: [provenance, security, await collect(this.#indexRows)] };
  }

  async #encode({ type, time, version = 1, agent, metadata = {}, data: given }: NewBlock): Promise<Signing> {
    requireAtMost(this.#contentHashes.length + 1, MOST_BLOCKS, `A MAIF file holds at most ${MOST_BLOCKS} blocks`);
    // MAIF's own tools fail on a FourCC that they do not know.
    const fourcc = FOURCC_OF.get(type) ?? (type === CERTIFICATE_TYPE ? "META" : "BINA");
    const told: Metadata = FOURCC_OF.has(type) ? metadata : { ...metadata, [TYPE_KEY]: type };
    const json = toUtf8(pythonJson(told));
    const checkSize = (size: number): void =>
      requireAtMost(
        BLOCK_HEAD_LENGTH + size + json.length,
        LIMITS.wholeBytes,
        `A MAIF block holds at most ${LIMITS.wholeBytes / GiB} GiB`,
      );
    const data = given instanceof Uint8Array ? given : await collect(counted(inPieces(given, MiB), checkSize));
    checkSize(data.length);
    const fields = {
      fourcc,
      version,
      time: this.#time(time),
      blockId: this.#newId(),
      previousHash: this.#contentHashes.at(-1) ?? NO_HASH,
      contentHash: contentHashOf(sha256(data), json),
      length: BLOCK_HEAD_LENGTH + data.length + json.length,
      metadataLength: json.length,
    };
    const head = encodeBlockHead(fields);
    const signing = Promise.all([
      this.#signer.sign(blockMessage(head, data, json)),
      this.#record(blockClaim(fields, data.length), this.#time(), agent),
    ]);
    this.#contentHashes.push(fields.contentHash);
    this.#indexRows.push(encodeIndexRow(this.#offset, fields));
    this.#offset += fields.length;
    const result = signing.then(([signature]) => {
      setBlockSignature(head, signature);
      return data.length < MiB / 64 ? [concat([head, data, json])] : [head, data, json];
    });
    return { size: fields.length, result };
  }
  #record(claim: Claim, timestamp: number, agent = this.#agent): Promise<void> {
    const entry = newEntry(claim, { timestamp, agent, previous: this.#entries.at(-1) });
    this.#entries.push(entry);
    return signEntry(entry, this.#signer);
  }

  #time(time = this.#options.now()): number {
    const microseconds = microsecondsOf(time);
    if (microseconds === undefined) throw refuse(`A MAIF file cannot hold the time ${quote(time)}`);
    return microseconds;
  }
}
