import { randomUUID } from "node:crypto";
import { rmSync } from "node:fs";
import { type FileHandle, mkdir, mkdtemp, open, readdir, rename, rm } from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { giveBack } from "../../base/buffer-pool.ts";
import { type ByteStream, concat } from "../../base/bytes.ts";
import { systemCode } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { sha256Hex } from "../../base/platform.ts";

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
  const whole = resolve(path);
  const first = await mkdir(whole, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = whole; made !== dirname(made); made = dirname(made)) {
    await syncFolder(dirname(made));
    if (made.length <= first.length) return;
  }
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
  for (const path of unfinished) rmSync(path, { force: true, recursive: true });
}

/** A process id means something only on its own machine, and containers may share a folder. */
function scratchPrefix(): string {
  return `.threadseal-${sha256Hex(hostname()).slice(0, 8)}-`;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== "ESRCH";
  }
}

/** A process that was killed leaves its scratch folder, with payloads in it, for the next one to find. */
async function removeAbandoned(parent: string): Promise<void> {
  const ours = new RegExp(`^\\${scratchPrefix()}(\\d+)-\\w{6}$`);
  for (const name of await readdir(parent).catch(() => [])) {
    const pid = Number(ours.exec(name)?.[1]);
    // Another user's cannot be removed, and is theirs to clear.
    if (pid && !isRunning(pid)) await rm(join(parent, name), { recursive: true, force: true }).catch(() => {});
  }
}

/** A private folder inside `parent`, which `remove` takes away with whatever it holds. */
export async function makeScratchFolder(parent = tmpdir()): Promise<{ folder: string; remove(): Promise<void> }> {
  await removeAbandoned(parent);
  const folder = await mkdtemp(join(parent, `${scratchPrefix()}${process.pid}-`));
  unfinished.add(folder);
  async function remove(): Promise<void> {
    await rm(folder, { recursive: true, force: true });
    unfinished.delete(folder);
  }
  return { folder, remove };
}

export async function inScratchFolder<T>(work: (folder: string) => Promise<T>, parent?: string): Promise<T> {
  const { folder, remove } = await makeScratchFolder(parent);
  return work(folder).finally(remove);
}

const BATCH_BYTES = MiB;
/** A container comes in bursts of this size, which must not wait for the disk piece by piece. */
const BURST_BYTES = 15 * MiB;
const FLUSH_BYTES = 32 * MiB;

/**
 * Writes one batch of pieces while the next is being made. With `flushEarly`, the disk takes a large file as it
 * grows, so that little is left for the final sync.
 */
export async function writeBehind(file: FileHandle, data: ByteStream, flushEarly = true): Promise<void> {
  let [batch, batchBytes, unflushed] = [[] as Uint8Array[], 0, 0];
  let writing: Promise<void> = Promise.resolve();
  let isWriting = false;
  let flushing: Promise<void> = Promise.resolve();
  async function send(): Promise<void> {
    await writing;
    if (flushEarly && unflushed >= FLUSH_BYTES) {
      await flushing;
      [flushing, unflushed] = [file.datasync(), 0];
      flushing.catch(() => {});
    }
    isWriting = true;
    writing = writeAll(file, batch, batchBytes).then(() => {
      isWriting = false;
    });
    // A failure is met when it is next awaited.
    writing.catch(() => {});
    [batch, batchBytes, unflushed] = [[], 0, unflushed + batchBytes];
  }
  try {
    for await (const piece of data) {
      batch.push(piece);
      batchBytes += piece.length;
      if (batchBytes >= (isWriting ? BURST_BYTES : BATCH_BYTES) || batch.length === 1024) await send();
    }
    await send();
    await Promise.all([writing, flushing]);
  } finally {
    await Promise.allSettled([writing, flushing]);
  }
}

async function writeAll(file: FileHandle, pieces: Uint8Array[], length: number): Promise<void> {
  const { bytesWritten } = length > 0 ? await file.writev(pieces) : { bytesWritten: 0 };
  // A disk that fills up takes a part, and tells why only when it is given the rest.
  if (bytesWritten < length) await file.writeFile(concat(pieces).subarray(bytesWritten));
  for (const piece of pieces) giveBack(piece);
}

/** Writes a file so that its name only ever shows all of it, even after a crash. */
export async function writeDurably(path: string, data: ByteStream, options: DurableWrite = {}): Promise<void> {
  const { mode, scratchFolder = dirname(path), publish = moveDurably } = options;
  const scratch = join(scratchFolder, `.threadseal-${randomUUID()}.part`);
  unfinished.add(scratch);
  try {
    const file = await open(scratch, "wx", mode);
    try {
      await writeBehind(file, data);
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

export function clearAbandonedScratch(): Promise<void> {
  return removeAbandoned(tmpdir());
}
