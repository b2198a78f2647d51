// The blocks that make a container an export, as docs/reference/format.md specifies them.
import * as z from "zod";
import { fromHex, toHex, toUtf8 } from "../../base/platform.ts";
import { type GrowingTree, type Hash, leafHash } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { count, hash, packageName, text } from "../../records/fields.ts";
import { canonicalJson } from "../../records/json.ts";
import type { RecordKind } from "../../records/record.ts";
import type { NewBlock } from "../container/file.ts";

export const HISTORY_VERSION = 1;

export const manifestPart = z.object({
  version: count,
  packageId: packageName,
  /** `whole` claims every entry up to the seal; `partial` only that those present are in the log. */
  scope: z.enum(["whole", "partial"]),
  /** In an increment, the size of the log that it adds to. */
  base: count.optional(),
});
export type Manifest = z.infer<typeof manifestPart>;

export const sealPart = z.object({ note: text, publicKey: hash });

/** The exporter's own log, or the excerpt of a log that it imported. */
export type LogRole = "exporter" | "source";

export function manifestBlock(packageId: string, scope: Manifest["scope"], base?: number): NewBlock {
  const data = toUtf8(canonicalJson({ version: HISTORY_VERSION, packageId, scope, base }));
  return { type: "metadata", metadata: { part: "manifest" }, data };
}

/** A seal as it stands in a block, and as the first line of an excerpt. */
export function sealLine({ note, publicKey }: Seal): string {
  return canonicalJson({ note, publicKey });
}

export function sealBlock(line: string, role: LogRole): NewBlock {
  return { type: "security", metadata: { part: "seal", role }, data: toUtf8(line) };
}

export function joinLines(lines: readonly string[]): Uint8Array {
  return toUtf8(`${lines.join("\n")}\n`);
}

export function entriesBlock(lines: readonly string[]): NewBlock {
  return { type: "provenance", metadata: { part: "entries" }, data: joinLines(lines) };
}

export function recordBlock(kind: RecordKind, content: string, time: string): NewBlock {
  return { type: kind, time, metadata: { part: kind }, data: toUtf8(content) };
}

export function erasedBlock(id: string, time: string): NewBlock {
  return { type: "artifact", time, metadata: { part: "erased", id }, data: new Uint8Array() };
}

export function blobBlock(mediaType: string, time: string, data: NewBlock["data"]): NewBlock {
  const type = /^(?:text|image|audio|video)(?=\/)/.exec(mediaType.toLowerCase())?.[0] ?? "binary";
  return { type, time, metadata: { part: "blob", mediaType }, data };
}

/** Stands in a list of entries for a complete subtree that is left out. */
export function gapLine(level: number, subtreeHash: Hash): string {
  return `[${level},"${toHex(subtreeHash)}"]`;
}

export function gapIn(line: string): { level: number; hash: string } | undefined {
  const [, level, hash] = /^\[(0|[1-9]\d?),"([0-9a-f]{64})"\]$/.exec(line) ?? [];
  return hash === undefined ? undefined : { level: Number(level), hash };
}

/** Adds one line of a log to its tree. Returns undefined, adding nothing, for a gap that cannot stand there. */
export function appendLine(tree: GrowingTree, line: string): "entry" | "gap" | undefined {
  if (!line.startsWith("[")) {
    tree.append(leafHash(line));
    return "entry";
  }
  const gap = gapIn(line);
  if (!gap || !tree.fits(gap.level)) return undefined;
  tree.append(fromHex(gap.hash), gap.level);
  return "gap";
}
