import { createReadStream } from "node:fs";
import { access, constants, stat } from "node:fs/promises";
import type { ByteStream } from "../../shared/base/bytes.ts";
import { systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import type { RangeSource } from "../../shared/base/range-source.ts";
import { writeDurably } from "../../shared/storage/local/durable-files.ts";

/** Bytes in memory; or a file or ranged reads, which are streamed. */
export type Content = Uint8Array | { path: string } | RangeSource;

export interface OpenContent {
  size: number;
  read(start?: number, end?: number): ByteStream;
}

const CAUSES: Record<string, string> = {
  ENOENT: "no such file or folder",
  EACCES: "permission denied",
  EPERM: "permission denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  ENAMETOOLONG: "the name is too long",
  ELOOP: "it is a loop of links",
  EROFS: "the disk is read-only",
};

/** Turns a system error about a user's file into one that names the file and the cause. */
export function fileError(error: unknown, action: "read" | "write", path: string): unknown {
  if (!(error instanceof Error) || !("syscall" in error)) return error;
  const code = systemCode(error) ?? "";
  // Node gives a name that is not UTF-8 with this character in it, and can then not find it.
  const isMisnamed = code === "ENOENT" && path.includes("\ufffd");
  const cause = isMisnamed
    ? "its name is not UTF-8; rename it"
    : (CAUSES[code] ?? (code === "ENOSPC" ? "the disk is full" : code));
  return new ThreadsealError(
    code in CAUSES ? "ERR_INVALID_INPUT" : "ERR_UNAVAILABLE",
    `Cannot ${action} ${path}: ${cause}`,
    { cause: error },
  );
}

export async function openContent(content: Content): Promise<OpenContent> {
  if (content instanceof Uint8Array)
    return { size: content.length, read: (start, end) => [content.subarray(start, end)] };
  if ("read" in content)
    return { size: content.size, read: (start = 0, end = content.size) => content.read(start, end) };
  const { path } = content;
  const [stats] = await Promise.all([stat(path), access(path, constants.R_OK)]).catch((error: unknown) => {
    throw fileError(error, "read", path);
  });
  if (!stats.isFile()) {
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `Cannot read ${path}: it is ${stats.isDirectory() ? "a folder" : "not a regular file"}`,
    );
  }
  return {
    size: stats.size,
    async *read(start = 0, end = stats.size) {
      try {
        if (start < end)
          yield* createReadStream(path, { start, end: end - 1, highWaterMark: Math.min(MiB, end - start) });
      } catch (error) {
        throw fileError(error, "read", path);
      }
    },
  };
}

/** The file gets its name only once all of it is on disk. */
export async function saveFile(path: string, data: ByteStream): Promise<void> {
  await writeDurably(path, data).catch((error: unknown) => {
    throw fileError(error, "write", path);
  });
}
