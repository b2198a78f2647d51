import { randomUUID } from "node:crypto";
import { createReadStream, type Stats } from "node:fs";
import { readdir, rm, stat } from "node:fs/promises";
import { dirname, join, sep } from "node:path";
import { defined, ThreadsealError } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import { type Blobs, STAGING_PREFIX } from "../blobs.ts";
import { type InboxObject, refusalKey } from "../inbox.ts";
import { makeFolder, unlessMissing, writeDurably } from "./durable-files.ts";

/** Hidden names, and those that programs give to files that they are still writing. */
const UNFINISHED = /(?:^|\/)\.|\.(?:part|partial|tmp|crdownload)$/;

function versionOf(stats: Stats | undefined): string | undefined {
  return stats?.isFile() ? `${stats.size}-${stats.mtimeMs}` : undefined;
}

/** The `inbox/` or `imports/` folder of a store. It is polled, since file events neither say when a write ends nor survive a restart. */
export class FolderInbox {
  readonly #root: string;
  readonly #prefix: string;
  readonly #blobs: Blobs;
  #seen = new Map<string, { version: string; taken: boolean }>();

  constructor(root: string, prefix: string, blobs: Blobs) {
    this.#prefix = prefix;
    this.#root = root;
    this.#blobs = blobs;
  }

  /** Offers each file that has not changed since the last look. If `take` throws, the file is offered again next time. */
  async look(take: (object: InboxObject) => Promise<unknown>, onError: (error: unknown) => void): Promise<void> {
    const before = this.#seen;
    this.#seen = new Map();
    const folder = join(this.#root, this.#prefix);
    await makeFolder(folder);
    for (const name of ((await unlessMissing(readdir(folder, { recursive: true }))) ?? []).sort()) {
      const path = name.replaceAll(sep, "/");
      const version = UNFINISHED.test(path)
        ? undefined
        : versionOf(await stat(join(folder, name)).catch(() => undefined));
      if (version === undefined) continue;
      const earlier = before.get(path);
      const settled = earlier?.version === version;
      const taken = settled && (earlier.taken || (await take(this.#objectAt(path, version)).then(() => true, onError)));
      this.#seen.set(path, { version, taken: taken === true });
    }
  }

  #objectAt(path: string, version: string): InboxObject {
    const file = join(this.#root, this.#prefix, path);
    return {
      path,
      identity: `${version} ${path}`,
      pin: async () => {
        const key = `${STAGING_PREFIX}inbox/${randomUUID()}`;
        async function* bytes(): AsyncGenerator<Uint8Array> {
          yield* createReadStream(file);
        }
        await unlessMissing(this.#blobs.put(key, bytes()));
        const [pinned, stats] = [await this.#blobs.pin(key), await unlessMissing(stat(file))];
        if (!pinned || (stats && versionOf(stats) === version))
          return pinned && { ...pinned, modifiedAt: defined(stats).mtime };
        await pinned.discard();
        throw new ThreadsealError(
          "ERR_UNAVAILABLE",
          "A file in the inbox changed while it was copied; it is taken once it rests",
        );
      },
      remove: async () => {
        if (versionOf(await unlessMissing(stat(file))) === version) await rm(file, { force: true });
      },
      refuse: async (reason) => {
        const note = join(this.#root, refusalKey(this.#prefix, path));
        await makeFolder(dirname(note));
        await writeDurably(note, [toUtf8(`${reason}\n`)]);
      },
    };
  }
}
