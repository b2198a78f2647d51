// A graph on disk: usearch's own bytes, the label as JSON, the label's length, and a SHA-256 of all that.
// It is a cache. A file that is damaged, or of another layout, counts as absent.
import { randomUUID } from "node:crypto";
import { createReadStream, statSync } from "node:fs";
import { appendFile, open, readdir, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { digestOf } from "../../../base/bytes.ts";
import { MiB } from "../../../base/limits.ts";
import { makeFolder, replaceFile, unlessMissing } from "../durable-files.ts";
import type { Graph, GraphLabel } from "./graph.ts";

const LENGTH_DIGITS = 12;
const HASH_DIGITS = 64;
const ABANDONED_MS = 3_600_000;

export interface GraphFile {
  label: GraphLabel;
  bytes: number;
  /** Whether the path still names this very file. */
  isInPlace(): boolean;
}

function placeCheck(path: string, { ino, size, mtimeMs }: { ino: number; size: number; mtimeMs: number }) {
  return (): boolean => {
    const now = statSync(path, { throwIfNoEntry: false });
    return now?.ino === ino && now.size === size && now.mtimeMs === mtimeMs;
  };
}

/** Native code trusts what it maps, so every byte is checked first. */
export async function readGraphFile(path: string): Promise<GraphFile | undefined> {
  const file = await unlessMissing(open(path));
  if (!file) return undefined;
  try {
    const stats = await file.stat();
    const hashAt = stats.size - HASH_DIGITS;
    if (hashAt <= LENGTH_DIGITS) return undefined;
    const text = async (end: number, length: number): Promise<string> =>
      (await file.read(Buffer.alloc(length), 0, length, end - length)).buffer.toString();
    const content = file.createReadStream({ start: 0, end: hashAt - 1, highWaterMark: 4 * MiB, autoClose: false });
    if ((await digestOf(content)).sha256 !== (await text(stats.size, HASH_DIGITS))) return undefined;
    const label = JSON.parse(await text(hashAt - LENGTH_DIGITS, Number(await text(hashAt, LENGTH_DIGITS))));
    return { label, bytes: stats.size, isInPlace: placeCheck(path, stats) };
  } finally {
    await file.close();
  }
}

/** Undefined if an erasure took the unfinished file away. */
export async function writeGraphFile(path: string, { native, label }: Graph): Promise<GraphFile | undefined> {
  const part = `${path}.${randomUUID()}.part`;
  await makeFolder(dirname(path));
  await removeUnfinished(dirname(path), ABANDONED_MS);
  async function finish(): Promise<GraphFile> {
    const json = Buffer.from(JSON.stringify(label));
    const append = async (data: string | Buffer): Promise<void> => {
      // Opened without the right to create, so that a file that was taken away stays away.
      const file = await open(part, "r+");
      await file.write(Buffer.from(data), 0, undefined, (await file.stat()).size).finally(() => file.close());
    };
    await append(Buffer.concat([json, Buffer.from(String(json.length).padStart(LENGTH_DIGITS, "0"))]));
    await append((await digestOf(createReadStream(part, { highWaterMark: 4 * MiB }))).sha256);
    const stats = await stat(part);
    await replaceFile(part, path);
    return { label: { ...label }, bytes: stats.size, isInPlace: placeCheck(path, stats) };
  }
  try {
    await appendFile(part, "", { mode: 0o600 });
    native.save(part);
    return await unlessMissing(finish());
  } finally {
    await rm(part, { force: true });
  }
}

export async function removeUnfinished(folder: string, olderThanMs = Number.NEGATIVE_INFINITY): Promise<void> {
  for (const name of (await unlessMissing(readdir(folder))) ?? []) {
    const stats = name.endsWith(".part") ? await unlessMissing(stat(join(folder, name))) : undefined;
    if (stats && Date.now() - stats.mtimeMs > olderThanMs) await rm(join(folder, name), { force: true });
  }
}
