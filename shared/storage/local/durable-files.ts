import { randomUUID } from "node:crypto";
import { rmSync } from "node:fs";
import { mkdir, open, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ByteStream } from "../../base/bytes.ts";
import { systemCode } from "../../base/errors.ts";

/** The promise's value, or undefined if it failed because there is no such file. */
export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (systemCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** Makes the names in a folder durable. Windows has no such call, and needs none. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

export async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) await syncFolder(dirname(made));
}

export async function moveDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncFolder(dirname(to));
}

export interface DurableWrite {
  mode?: number;
  /** Where the file grows, on the same file system. By default, beside its final name. */
  scratchFolder?: string;
  /** Gives the finished file its final name. */
  publish?: (from: string, to: string) => Promise<void>;
}

const unfinished = new Set<string>();

/** For a process that is about to exit in the middle of its writes. */
export function removeUnfinishedFiles(): void {
  for (const path of unfinished) rmSync(path, { force: true });
}

/** Writes a file so that its name only ever shows all of it, even after a crash. */
export async function writeDurably(path: string, data: ByteStream, options: DurableWrite = {}): Promise<void> {
  const { mode, scratchFolder = dirname(path), publish = moveDurably } = options;
  const scratch = join(scratchFolder, `.threadseal-${randomUUID()}.part`);
  unfinished.add(scratch);
  try {
    const file = await open(scratch, "wx", mode);
    try {
      await writeFile(file, data);
      await file.sync();
    } finally {
      await file.close();
    }
    await publish(scratch, path);
  } finally {
    unfinished.delete(scratch);
    // Its own failure, such as a missing folder, would only hide the first one.
    await rm(scratch, { force: true }).catch(() => {});
  }
}
