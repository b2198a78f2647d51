// All of a MAIF file but its blocks: the header, provenance, security, index and footer.
import * as z from "zod";
import { dataView, equalBytes } from "../../base/bytes.ts";
import { defined, ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { fromHex } from "../../base/platform.ts";
import { type RangeSource, readRange } from "../../base/range-source.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { canonicalJson } from "../../records/json.ts";
import { damaged, type Fault, unsupported } from "../container/file.ts";
import { parsePart } from "../container/frames.ts";
import {
  decodeHeader,
  encodeFooter,
  encodeSection,
  FOOTER_LENGTH,
  HEADER_LENGTH,
  type Header,
  hasKnownVersion,
  hasSignatureField,
  headerIsSigned,
  INDEX_ROW_LENGTH,
  merkleRoot,
  timeOf,
} from "./layout.ts";
import {
  bearsOut,
  entryFault,
  finalClaim,
  genesisClaim,
  type ProvenanceEntry,
  provenanceEntry,
  security,
  securityJson,
} from "./provenance.ts";
import { pythonJson } from "./python-json.ts";

/** The provenance is one JSON text, of about 600 bytes a block, and is held in memory. */
export const MOST_BLOCKS = 200_000;
const MOST_TAIL_BYTES = 256 * MiB;

export interface Outline {
  header: Header;
  publicKey: PublicKey;
  /** Genesis, one for each block, and the finalizing. Those of the blocks are not checked yet. */
  entries: ProvenanceEntry[];
  index: Uint8Array;
  footerHash: Uint8Array;
  /** What is wrong, but does not stop the blocks from being found. */
  faults: Fault[];
}

export async function readOutline(source: RangeSource): Promise<Outline> {
  const head = await readRange(source, 0, HEADER_LENGTH);
  const version = `${head[5]}.${head[7]}`;
  if (head.length >= 8 && !hasKnownVersion(head) && !hasSignatureField(head)) {
    throw new ThreadsealError(
      "ERR_UNSUPPORTED_FORMAT",
      `This MAIF file has layout ${version}; only 2.1 (MAIF v3) is read`,
    );
  }
  if (head.length < HEADER_LENGTH) throw damaged("The file ends inside its header");
  const header = decodeHeader(head);
  const { provenanceOffset, securityOffset, indexOffset, blockCount } = header;
  const footerOffset = indexOffset + blockCount * INDEX_ROW_LENGTH;
  if (provenanceOffset < HEADER_LENGTH || securityOffset < provenanceOffset || indexOffset < securityOffset)
    throw damaged("The header is altered: its offsets are out of order");
  if (footerOffset + FOOTER_LENGTH !== source.size)
    throw damaged(`The file has ${source.size} bytes, but its header tells of ${footerOffset + FOOTER_LENGTH}`);
  if (source.size - provenanceOffset > MOST_TAIL_BYTES)
    throw new ThreadsealError(
      "ERR_TOO_LARGE",
      `A MAIF file's provenance may take at most ${MOST_TAIL_BYTES / MiB} MiB`,
    );
  const tail = await readRange(source, provenanceOffset, source.size);
  const part = (start: number, end: number): Uint8Array =>
    tail.subarray(start - provenanceOffset, end - provenanceOffset);
  const [provenanceBytes, securityBytes] = [part(provenanceOffset, securityOffset), part(securityOffset, indexOffset)];
  const { public_key: publicKey, signed_at } = parsePart(security, securityBytes.subarray(4), "The security section");

  const faults: Fault[] = [];
  const require = (holds: boolean, message: string): unknown => holds || faults.push({ message });
  const isSigned = await headerIsSigned(head, publicKey);
  if (isSigned && !hasKnownVersion(head)) throw unsupported(`The MAIF file has format ${version}`);
  require(isSigned, "The header does not match its signature");
  require(Boolean(timeOf(header.createdAt) && timeOf(header.finalizedAt)), "The header's times are impossible");
  const entries = parsePart(z.array(provenanceEntry), provenanceBytes.subarray(4), "The provenance");
  if (entries.length !== blockCount + 2) throw damaged("The provenance does not have one entry for each block");
  refuseDeepNesting(entries);
  const [genesis, last] = [defined(entries[0]), defined(entries.at(-1))];
  require(equalBytes(provenanceBytes, encodeSection(pythonJson(entries, false))), "The provenance is respelled");
  require(equalBytes(
    securityBytes,
    encodeSection(securityJson(genesis, publicKey, signed_at)),
  ), "The security section is altered");
  for (const position of [0, blockCount + 1]) {
    const fault = await entryFault(entries, position, publicKey);
    require(!fault, `Provenance entry ${position} ${fault}`);
  }
  require(bearsOut(genesis, genesisClaim(header, genesis.agent_id)), "The provenance begins as another file's");
  require(bearsOut(last, finalClaim(header.rootHash, blockCount)), "The provenance ends as another file's");
  const root = merkleRoot(entries.slice(1, -1).map(({ block_hash }) => fromHex(block_hash)));
  require(equalBytes(root, header.rootHash), "The blocks' hashes do not give the header's root");

  const footer = part(footerOffset, source.size);
  const footerHash = footer.subarray(12, 44);
  require(equalBytes(footer, encodeFooter(source.size, footerHash)), "The footer is altered");
  const outline = { header, publicKey, entries, index: part(indexOffset, footerOffset), footerHash, faults };
  require(offsetOf(outline, 0) === HEADER_LENGTH, "The first block does not follow the header");
  return outline;
}

/** Where the index puts a block. For `blockCount`, where the blocks end. */
export function offsetOf({ header, index }: Outline, id: number): number {
  return id < header.blockCount ? Number(dataView(index).getBigUint64(id * INDEX_ROW_LENGTH)) : header.provenanceOffset;
}

function refuseDeepNesting(entries: readonly ProvenanceEntry[]): void {
  for (const { metadata } of entries)
    canonicalJson(metadata, { name: "The provenance", code: "ERR_CONTAINER_DAMAGED" });
}
