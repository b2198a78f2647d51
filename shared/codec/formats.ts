// Tells the formats apart by content.
import { defined, ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { sha256Hex, toUtf8 } from "../base/platform.ts";
import { type RangeSource, readRange, withRange } from "../base/range-source.ts";
import type { PublicKey } from "../proof/keys.ts";
import { isAvj, readAvjParts } from "./avj/avj.ts";
import { avjBlocks } from "./avj/avj-blocks.ts";
import {
  damaged,
  type FileFormat,
  type FileInfo,
  type FileReader,
  type Format,
  type NewBlock,
} from "./container/file.ts";
import { decodeHeader, HEADER_LENGTH, isContainer } from "./container/frames.ts";
import { judge } from "./history/judge.ts";
import type { CheckedFile } from "./history/read-history.ts";
import { tseal } from "./history/tseal.ts";
import { damageVerdict, type Verification } from "./history/verify.ts";
import { isMaif } from "./maif/layout.ts";
import { maif } from "./maif/read-maif.ts";

/** Enough for any format's magic, and for all of a MAIF header. */
export const START_BYTES = 512;

export function formatOf(start: Uint8Array): FileFormat | undefined {
  if (isContainer(start)) return "tseal";
  if (isMaif(start)) return "maif";
  if (isAvj(start)) return "avj";
  return start[0] === 0x50 && start[1] === 0x4b ? "shadow-zip" : undefined;
}

/** True of history, whose hashes hold in one package only. Any other file is just blocks. */
export function namesItsPackage(start: Uint8Array): boolean {
  const format = formatOf(start);
  return format === "shadow-zip" || (format === "tseal" && decodeHeader(start.subarray(0, HEADER_LENGTH)) === "export");
}

export function isEncrypted(start: Uint8Array): boolean {
  return /^(?:age-encryption\.org\/|(?:\xef\xbb\xbf)?\s*-----BEGIN AGE ENCRYPTED FILE-----)/.test(
    String.fromCharCode(...start.subarray(0, 64)),
  );
}

export interface KnownFile {
  format: FileFormat;
  source: RangeSource;
}

export async function recognize(source: RangeSource): Promise<KnownFile> {
  const start = await readRange(source, 0, START_BYTES);
  const format = formatOf(start);
  if (format) return { format, source: withRange(source, 0, start) };
  throw new ThreadsealError(
    "ERR_UNSUPPORTED_FORMAT",
    isEncrypted(start)
      ? "The file is encrypted with age, and needs an identity to open it"
      : "This is not a Threadseal container, nor a MAIF file, an AVJ file or a Shadow Threads zip",
  );
}

/** A format that signs nothing, and is read whole. */
function unsigned(
  format: FileFormat,
  mostBytes: number,
  parse: (bytes: Uint8Array) => Promise<{ blocks: (NewBlock & { data: Uint8Array })[]; more?: Partial<FileInfo> }>,
): Format {
  async function open(source: RangeSource): Promise<FileReader> {
    const { size } = source;
    if (size > mostBytes)
      throw new ThreadsealError("ERR_TOO_LARGE", `A file of this format may hold at most ${mostBytes / MiB} MiB`);
    const { blocks, more } = await parse(await readRange(source, 0, size));
    const infos = blocks.map(({ type, metadata = {}, data }, id) => {
      return { id, type, version: 1, metadata, size: data.length, sha256: sha256Hex(data) };
    });
    return {
      info: { format, version: 1, kind: "pack", size, blockCount: blocks.length, ...more },
      blocks: () => infos,
      block: async (id) => defined(infos[id]),
      data: (id) => [defined(blocks[id]).data],
    };
  }
  return { open, check: async (source) => ({ info: (await open(source)).info }) };
}

const avj = unsigned("avj", LIMITS.wholeBytes, async (bytes) => {
  const parts = readAvjParts(bytes);
  return { blocks: avjBlocks(parts), more: { width: parts.width, height: parts.height, altText: parts.altText } };
});

const shadowZip = unsigned("shadow-zip", LIMITS.zipBytes, async (bytes) => {
  // Loaded on demand, since the zip library is large.
  const { readShadowZip } = await import("./zip/shadow-zip.ts");
  const { entries } = await readShadowZip(bytes).catch((error: unknown) => {
    throw error instanceof ThreadsealError && error.code !== "ERR_MIGRATION_INVALID_INPUT"
      ? damaged(error.message)
      : error;
  });
  return { blocks: entries.map(({ name, text }) => ({ type: "text", metadata: { name }, data: toUtf8(text) })) };
});

export const FORMATS: Record<FileFormat, Format<CheckedFile>> = { tseal, maif, avj, "shadow-zip": shadowZip };

export function verifyKnownFile({ format, source }: KnownFile, trusted: ReadonlySet<PublicKey>): Promise<Verification> {
  return FORMATS[format].check(source).then((checked) => judge(checked, trusted), damageVerdict(format));
}
