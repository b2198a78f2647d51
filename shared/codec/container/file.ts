// What the readers and writers of every file format have in common.
import type { ByteStream, Digest } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import type { RangeSource } from "../../base/range-source.ts";
import type { PublicKey } from "../../proof/keys.ts";
import type { Json } from "../../records/json.ts";

export type FileFormat = "tseal" | "maif" | "avj" | "shadow-zip";

export type Metadata = { [key: string]: Json };

export interface BlockInfo extends Digest {
  /** Its position among the file's blocks, from 0. */
  id: number;
  type: string;
  /** Absent in a format that has no times. */
  time?: string;
  version: number;
  /** Who added it, as the signer tells it. */
  agent?: string;
  metadata: Metadata;
}

export interface NewBlock {
  type: string;
  data: Uint8Array | ByteStream;
  time?: string;
  version?: number;
  /** By default, the file's agent. */
  agent?: string;
  metadata?: Metadata;
}

/** What a signer says of how a file came to be. */
export interface Lineage {
  agent?: string;
  createdAt?: string;
  /** The id of the file that this one continues. */
  predecessor?: string;
  /** Signing a conversion vouches for the copying, not for the source's signer. */
  convertedFrom?: { format: string; publicKey?: PublicKey };
}

export interface FileInfo extends Lineage {
  format: FileFormat;
  version: number;
  /** Only an export is a store's history. */
  kind: "export" | "pack";
  size: number;
  blockCount: number;
  /** A hash that commits to the whole of a signed file, its signer and its predecessor. */
  id?: string;
  /** In an AVJ file. */
  width?: number;
  height?: number;
  altText?: string;
}

export interface Signature {
  publicKey: PublicKey;
  signedAt: string;
  rootHash: string;
  /** A MAIF file's own key, where `publicKey` only certifies it. */
  fileKey?: PublicKey;
}

export interface FileSummary {
  info: FileInfo;
  /** Absent in a format that signs nothing. */
  signature?: Signature;
}

/** All that it gives is proven against the file's signature, except `data`. */
export interface FileReader extends FileSummary {
  blocks(): AsyncIterable<BlockInfo> | Iterable<BlockInfo>;
  /** `id` is below `blockCount`. */
  block(id: number): Promise<BlockInfo>;
  /** A block's bytes as they are stored, for the caller to hold against its hash. */
  data(id: number): ByteStream;
}

export interface Format<Checked extends FileSummary = FileSummary> {
  /** Reads no more than it takes to find blocks and prove them. */
  open(source: RangeSource): Promise<FileReader>;
  /** Checks every byte. Its error lists each fault in `details.faults`. */
  check(source: RangeSource): Promise<Checked>;
}

export interface Fault {
  message: string;
  /** The block that it is in, or the first of those that share the damaged bytes. */
  block?: number;
}

export const MOST_FAULTS = 1000;

export function damaged(message: string, block?: number): ThreadsealError {
  return damagedIn([{ message, block }]);
}

export function damagedIn(faults: readonly Fault[]): ThreadsealError {
  const more = faults.length > 1 ? ` (and ${faults.length - 1} more)` : "";
  return new ThreadsealError("ERR_CONTAINER_DAMAGED", `${faults[0]?.message}${more}`, {
    details: { faults: faults.slice(0, MOST_FAULTS) },
  });
}

/** The faults that an error reports. Any error but damage is thrown on. */
export function faultsIn(error: unknown): Fault[] {
  if (!(error instanceof ThreadsealError) || error.code !== "ERR_CONTAINER_DAMAGED") throw error;
  return (error.details?.faults as Fault[] | undefined) ?? [{ message: error.message }];
}

export function unsupported(what: string): ThreadsealError {
  return new ThreadsealError("ERR_UNSUPPORTED_FORMAT", `${what}; update Threadseal to read it`);
}

export function blockName({ id, type }: Pick<BlockInfo, "id" | "type">): string {
  return `Block ${id} (${JSON.stringify(type.slice(0, 40))})`;
}

export function wrongHash(block: Pick<BlockInfo, "id" | "type">): ThreadsealError {
  return damaged(`${blockName(block)} does not match its hash`, block.id);
}
