import { readdir, rm, stat, utimes } from "node:fs/promises";
import { join } from "node:path";
import { type ByteStream, collect, digestOf, fromUtf8 } from "../../shared/base/bytes.ts";
import { sha256Hex, toUtf8 } from "../../shared/base/platform.ts";
import { type Json, parseJson, stringifyJson } from "../../shared/records/json.ts";
import { makeFolder, writeDurably } from "../../shared/storage/local/durable-files.ts";
import { openContent } from "./content.ts";

/**
 * Content that never changes, on disk, with the least recently used dropped first. Whatever is read
 * is checked against its hash, so a damaged or unusable cache costs only a fetch.
 */
export class ContentCache {
  readonly maxBytes: number;
  readonly #folder: string;
  readonly #store: string;
  /** At least what the folder holds, but for what other processes have added; undefined until it is first measured. */
  #bytes: number | undefined;

  /** `store` tells stores apart, since each gives a record its own time and id. */
  constructor(folder: string, maxBytes: number, store: string) {
    this.#folder = folder;
    this.maxBytes = maxBytes;
    this.#store = store;
  }

  /** The cached record if it passes `isRight`, or else the fetched one. */
  async record<T>(name: string, isRight: (record: T) => boolean, fetch: () => Promise<T>): Promise<T> {
    try {
      const record = parseJson(fromUtf8(await collect(await this.#read(name))) ?? "") as T;
      if (isRight(record)) return record;
    } catch {
      // Absent or damaged: fetch it.
    }
    const record = await fetch();
    await this.put(name, [toUtf8(stringifyJson(record as Json))]);
    return record;
  }

  /** The cached bytes, if they have this hash. */
  async bytes(name: string, sha256: string): Promise<ByteStream | undefined> {
    try {
      return (await digestOf(await this.#read(name))).sha256 === sha256 ? await this.#read(name) : undefined;
    } catch {
      return undefined;
    }
  }

  async put(name: string, data: ByteStream): Promise<void> {
    try {
      await makeFolder(this.#folder);
      await writeDurably(this.#path(name), data);
      this.#bytes = (this.#bytes ?? Number.POSITIVE_INFINITY) + (await stat(this.#path(name))).size;
      if (this.#bytes > this.maxBytes) await this.#trim();
    } catch {
      // The caller reads from the store instead, and meets any failure of the store there.
    }
  }

  async drop(name: string): Promise<void> {
    await rm(this.#path(name), { force: true });
  }

  async #read(name: string): Promise<ByteStream> {
    const now = new Date();
    await utimes(this.#path(name), now, now);
    return (await openContent({ path: this.#path(name) })).read();
  }

  async #trim(): Promise<void> {
    // Only its own files, in case the folder is shared.
    const paths = (await readdir(this.#folder))
      .filter((name) => /^[0-9a-f]{64}\.cached$/.test(name))
      .map((name) => join(this.#folder, name));
    const files = await Promise.all(paths.map(async (path) => ({ path, stats: await stat(path) })));
    this.#bytes = files.reduce((sum, { stats }) => sum + stats.size, 0);
    if (this.#bytes <= this.maxBytes) return;
    for (const { path, stats } of files.sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs)) {
      // Some room is left, so that the next write does not have to measure again.
      if (this.#bytes <= this.maxBytes * 0.9) break;
      await rm(path, { force: true });
      this.#bytes -= stats.size;
    }
  }

  #path(name: string): string {
    return join(this.#folder, `${sha256Hex(`${this.#store}\n${name}`)}.cached`);
  }
}
