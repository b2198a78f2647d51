import { readdir, rm, rmdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ByteStream } from "../../shared/base/bytes.ts";
import { makeFolder, unlessMissing } from "../../shared/storage/local/durable-files.ts";
import { fileError, saveFile } from "../sdk/content.ts";
import { streamFile } from "./files.ts";

/** Where backups are kept: a folder, or a prefix in S3. Paths are `<backup>/<file>`. */
export interface Shelf {
  folders(): Promise<string[]>;
  files(folder: string): Promise<string[]>;
  has(path: string): Promise<boolean>;
  read(path: string): ByteStream;
  write(path: string, data: ByteStream): Promise<void>;
  remove(path: string): Promise<void>;
}

export async function openShelf(place: string): Promise<Shelf> {
  const [, bucket, prefix = ""] = /^s3:\/\/([^/]+)\/?(.*?)\/*$/.exec(place) ?? [];
  if (bucket)
    return (await import("../../functions/local/bucket-shelf.ts")).bucketShelf(bucket, prefix && `${prefix}/`);
  const list = async (path: string): Promise<string[]> =>
    (await unlessMissing(readdir(path)).catch((error: unknown) => Promise.reject(fileError(error, "read", path)))) ??
    [];
  return {
    folders: () => list(place),
    files: (folder) => list(join(place, folder)),
    has: async (path) =>
      (await list(join(place, dirname(path))).catch((): string[] => [])).includes(path.slice(path.indexOf("/") + 1)),
    read: (path) => streamFile(join(place, path)),
    async write(path, data) {
      await makeFolder(dirname(join(place, path))).catch((error: unknown) =>
        Promise.reject(fileError(error, "write", place)),
      );
      await saveFile(join(place, path), data);
    },
    async remove(path) {
      await rm(join(place, path), { force: true });
      // The folder goes with its last file, and stays if someone put another there.
      await rmdir(dirname(join(place, path))).catch(() => {});
    },
  };
}
