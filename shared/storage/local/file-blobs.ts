import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { createReadStream } from "node:fs";
import { readdir, realpath, rm, stat } from "node:fs/promises";
import { dirname, join, resolve, sep } from "node:path";
import { type ByteStream, counted } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import {
  type Blobs,
  PARTS_PREFIX,
  type PinnedUpload,
  STAGING_PREFIX,
  TRANSFER_SECONDS,
  TRANSFERS_PREFIX,
  type UploadPlan,
} from "../blobs.ts";
import { makeFolder, moveDurably, syncFolder, unlessMissing, writeDurably } from "./durable-files.ts";

/** Where the local server answers the URLs that stand in for S3's presigned ones. */
export const DIRECT_PATH = "/direct/";

const KEY = /^\w[\w.-]*(?:\/\.?\w[\w.-]*)*$/;
const STAGING_MS = 24 * 3600 * 1000;

/** Blobs as files under one folder. */
export class FileBlobs implements Blobs {
  readonly #root: string;
  /** Signs transfer URLs, which therefore end with this process. */
  readonly #secret = randomBytes(32);

  constructor(root: string) {
    this.#root = root;
  }

  async put(key: string, data: ByteStream): Promise<void> {
    const [path, scratchFolder] = [this.#path(key), join(this.#root, PARTS_PREFIX)];
    await Promise.all([makeFolder(dirname(path)), makeFolder(scratchFolder)]);
    await writeDurably(path, data, { scratchFolder });
  }

  async get(key: string, range?: { start: number; end: number }): Promise<AsyncIterable<Uint8Array> | undefined> {
    const size = await this.size(key);
    return size === undefined
      ? undefined
      : readRange(this.#path(key), range?.start ?? 0, Math.min(size, range?.end ?? size));
  }

  async size(key: string): Promise<number | undefined> {
    return (await unlessMissing(stat(this.#path(key))))?.size;
  }

  async delete(key: string): Promise<void> {
    await rm(this.#path(key), { force: true });
  }

  async purge(prefix: string): Promise<void> {
    const split = prefix.lastIndexOf("/");
    const folder = this.#path(prefix.slice(0, split));
    const start = prefix.slice(split + 1);
    // Nothing follows a whole hash in these two folders, which may be very long to list.
    const isWhole = /^(?:blobs|records)\/.*\/[0-9a-f]{64}$/.test(prefix);
    for (const name of isWhole ? [start] : ((await unlessMissing(readdir(folder))) ?? [])) {
      if (name.startsWith(start)) await rm(join(folder, name), { force: true });
    }
    await unlessMissing(syncFolder(folder));
  }

  pathOf(key: string): string {
    return this.#path(key);
  }

  async readTransfer(path: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    const folder = join(this.#root, TRANSFERS_PREFIX);
    // Links are followed first, so that none leads out of the folder.
    const [real, inside] = await Promise.all(
      [resolve(folder, path.replace(/^transfers\//, "")), folder].map((each) => realpath(each).catch(() => undefined)),
    );
    const stats = real && inside && real.startsWith(inside + sep) ? await stat(real) : undefined;
    return real && stats?.isFile() ? readRange(real, 0, stats.size) : undefined;
  }
  async *list(prefix: string, after = ""): AsyncGenerator<{ key: string; size: number }> {
    const names = (await unlessMissing(readdir(this.#path(prefix.slice(0, -1))))) ?? [];
    for (const key of names.sort().map((name) => prefix + name)) {
      const size = key > after && KEY.test(key) ? await this.size(key) : undefined;
      if (size !== undefined) yield { key, size };
    }
  }

  async *folders(prefix: string): AsyncGenerator<string> {
    const entries = await unlessMissing(readdir(this.#path(prefix.slice(0, -1)), { withFileTypes: true }));
    for (const entry of entries ?? []) if (entry.isDirectory()) yield entry.name;
  }

  async uploadPlan(key: string, size: number): Promise<UploadPlan> {
    return { partSize: Math.max(1, size), urls: [this.#url("PUT", key, size)] };
  }

  renewUpload(key: string, size: number): Promise<UploadPlan> {
    return this.uploadPlan(key, size);
  }

  async downloadUrl(key: string): Promise<string> {
    return this.#url("GET", key, 0);
  }

  /** Uploads arrive by rename and only under their own key, so a file moved off that key can no longer change. */
  async pin(key: string): Promise<PinnedUpload | undefined> {
    const pinned = `${key}.pinned`;
    if ((await this.size(pinned)) === undefined) await unlessMissing(moveDurably(this.#path(key), this.#path(pinned)));
    const size = await this.size(pinned);
    if (size === undefined) return undefined;
    return {
      size,
      read: async (range) => readRange(this.#path(pinned), range?.start ?? 0, range?.end ?? size),
      keep: async (target) => {
        await makeFolder(dirname(this.#path(target)));
        await moveDurably(this.#path(pinned), this.#path(target));
      },
      discard: async () => {
        await Promise.all([this.delete(key), this.delete(pinned)]);
      },
    };
  }

  /** Takes the bytes for a URL from `uploadPlan`. */
  async receive(url: string, data: ByteStream): Promise<void> {
    const { key, size } = this.#check("PUT", url);
    const wrongSize = (): Error =>
      new ThreadsealError("ERR_INVALID_INPUT", `The upload is not the ${size} bytes that were announced`);
    async function* exactly(): AsyncGenerator<Uint8Array> {
      let received = 0;
      yield* counted(data, (total) => {
        received = total;
        if (total > size) throw wrongSize();
      });
      if (received < size) throw wrongSize();
    }
    await this.put(key, exactly());
  }

  /** Gives the bytes for a URL from `downloadUrl`, from `start` on. */
  async deliver(url: string, start = 0): Promise<{ size: number; data: AsyncIterable<Uint8Array> }> {
    const { key } = this.#check("GET", url);
    const size = await this.size(key);
    if (size === undefined) throw new ThreadsealError("ERR_NOT_FOUND", "The file behind this URL is gone");
    return { size, data: readRange(this.#path(key), start, size) };
  }

  /** Removes the staged file behind a download URL ahead of time. Lasting content stays. */
  async release(url: string): Promise<void> {
    const { key } = this.#check("GET", url);
    if (key.startsWith(STAGING_PREFIX)) await this.delete(key);
  }

  async dropExpired(): Promise<void> {
    for await (const folder of this.folders(STAGING_PREFIX)) {
      const path = join(this.#root, STAGING_PREFIX, folder);
      for (const name of await readdir(path)) {
        const modified = (await unlessMissing(stat(join(path, name))))?.mtimeMs ?? Date.now();
        if (Date.now() - modified > STAGING_MS) await rm(join(path, name), { force: true });
      }
    }
  }

  #url(method: string, key: string, size: number, expires = Math.floor(Date.now() / 1000) + TRANSFER_SECONDS): string {
    const unsigned = `${DIRECT_PATH}${key}?size=${size}&expires=${expires}`;
    return `${unsigned}&signature=${createHmac("sha256", this.#secret).update(`${method} ${unsigned}`).digest("hex")}`;
  }

  #check(method: string, url: string): { key: string; size: number } {
    const [, key = "", size, expires] = /^([^?]*)\?size=(\d+)&expires=(\d+)&/.exec(url.slice(DIRECT_PATH.length)) ?? [];
    const [given, wanted] = [Buffer.from(url), Buffer.from(this.#url(method, key, Number(size), Number(expires)))];
    if (given.length !== wanted.length || !timingSafeEqual(given, wanted) || !(Number(expires) * 1000 >= Date.now())) {
      throw new ThreadsealError("ERR_FORBIDDEN", "This transfer URL is not valid, or has expired; ask for a new one");
    }
    return { key, size: Number(size) };
  }

  #path(key: string): string {
    if (!KEY.test(key)) throw new ThreadsealError("ERR_STORE_DAMAGED", "A record names a malformed blob key");
    return join(this.#root, key);
  }
}

/** Opens the file only once reading starts, so that an unread stream holds no descriptor. */
async function* readRange(path: string, start: number, end: number): AsyncGenerator<Uint8Array> {
  if (start < end) yield* createReadStream(path, { start, end: end - 1, highWaterMark: Math.min(MiB, end - start) });
}
