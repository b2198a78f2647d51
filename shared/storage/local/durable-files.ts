import { randomUUID } from "node:crypto";
import { createReadStream, rmSync } from "node:fs";
import {
  type FileHandle,
  link,
  lstat,
  mkdir,
  mkdtemp,
  open,
  readdir,
  readFile,
  rename,
  rm,
  writeFile,
} from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { giveBack } from "../../base/buffer-pool.ts";
import { type ByteStream, concat, digestOf } from "../../base/bytes.ts";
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

const syncs = new Map<string, { done: Promise<void>; next?: Promise<void> }>();

/** Makes the names in a folder durable. Windows has no such call, and needs none. */
export function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return Promise.resolve();
  // On macOS each sync flushes the whole disk, so all who ask while one runs share the next.
  const running = syncs.get(path);
  if (running) {
    running.next ??= running.done.catch(() => {}).then(() => syncFolder(path));
    return running.next;
  }
  const done = open(path, "r")
    .then((folder) => folder.sync().finally(() => folder.close()))
    .finally(() => syncs.delete(path));
  syncs.set(path, { done });
  return done;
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

const IN_USE = ["EPERM", "EBUSY", "EACCES"];

/** Windows renames nothing onto an open file, but lets that file be moved aside. `move` is for tests. */
export async function replaceFile(from: string, to: string, move = rename): Promise<void> {
  try {
    await move(from, to);
  } catch (error) {
    if (!IN_USE.includes(systemCode(error) ?? "") || !(await unlessMissing(lstat(to)))?.isFile()) throw error;
    const [old, next] = await Promise.all([to, from].map((path) => digestOf(createReadStream(path))));
    // Stored bytes are named by their hash, and so are never absent, not even for a moment.
    if (old?.sha256 === next?.sha256) return rm(from);
    const aside = join(dirname(to), `.threadseal-${randomUUID()}.old`);
    await move(to, aside);
    await move(from, to).catch((second: unknown) => move(aside, to).then(() => Promise.reject(second)));
    await rm(aside).catch(() => {});
  }
}

/** Fails with EEXIST if the name is taken. A disk with no hard links, such as exFAT, gets a copy. `makeLink` is for tests. */
export async function publishOnce(from: string, to: string, makeLink = link): Promise<void> {
  await makeLink(from, to).catch(async (error: unknown) => {
    if (systemCode(error) === "EEXIST") throw error;
    const [content, { mode }] = await Promise.all([readFile(from), lstat(from)]);
    await writeFile(to, content, { flag: "wx", mode, flush: true });
  });
}

export async function moveDurably(from: string, to: string): Promise<void> {
  await replaceFile(from, to);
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
    // Windows keeps a folder whose database is still open. It is cleared as abandoned, once this process has ended.
    await rm(folder, { recursive: true, force: true }).catch(
      (error: unknown) => IN_USE.includes(systemCode(error) ?? "") || Promise.reject(error),
    );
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
