import { existsSync } from "node:fs";
import { chmod, lstat, mkdir, open } from "node:fs/promises";
import { dirname, join } from "node:path";
import { systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import type { BlockInfo } from "../../shared/codec/container/file.ts";
import type { Decoder } from "../../shared/codec/decoder.ts";
import { inScratchFolder, replaceFile, unlessMissing, writeBehind } from "../../shared/storage/local/durable-files.ts";
import { fileError } from "../sdk/content.ts";
import { requireIntact } from "./open-decoder.ts";
import { placesOf } from "./places.ts";

function refuse(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", `${message}; nothing was unpacked`);
}

/**
 * Verifies a whole file, then writes each block under a folder, by the name that it was packed under.
 * No file appears unless all can, none is replaced without `overwrite`, and no link is followed out of the folder.
 */
export async function unpack(
  decoder: Decoder,
  folder: string,
  { overwrite = false }: { overwrite?: boolean } = {},
): Promise<{ block: number; path: string }[]> {
  await requireIntact(decoder);
  await decoder.requireTrust();
  try {
    const { files, folders } = await placesOf(decoder.blocks());
    for (const { name } of files) await requireRoom(folder, name, overwrite);
    for (const { name } of folders) await requireRoom(folder, `${name}/`, overwrite);
    const fresh = folders.filter(({ name }) => !existsSync(join(folder, name)));
    await mkdir(folder, { recursive: true });
    await inScratchFolder(async (staging) => {
      for (const { block, name } of files) await stage(decoder, block, join(staging, name), name);
      // A private folder is private before anything is in it. Its owner may write to it until the end.
      for (const { block, name } of fresh) {
        await mkdir(dirname(join(folder, name)), { recursive: true });
        await mkdir(join(folder, name), { mode: modeOf(block, 0o777) | 0o700, recursive: true });
      }
      for (const { name } of files) {
        await mkdir(dirname(join(folder, name)), { recursive: true });
        await replaceFile(join(staging, name), join(folder, name));
      }
    }, folder);
    for (const { block, name } of fresh.toReversed())
      await chmod(join(folder, name), (await lstat(join(folder, name))).mode & modeOf(block, 0o777));
    return files.map(({ block, name }) => ({ block: block.id, path: join(folder, name) }));
  } catch (error) {
    throw fileError(error, "write", folder);
  }
}

/** Never the set-id or sticky bits. The system takes the user's umask off too. */
function modeOf({ metadata: { mode } }: BlockInfo, usual: number): number {
  return Number.isInteger(mode) ? Number(mode) & 0o777 : usual;
}

async function requireRoom(folder: string, name: string, overwrite: boolean): Promise<void> {
  const steps = name.split("/");
  // A folder's name ends in a slash, and the folder may be there already.
  for (let depth = 1; depth <= steps.length && steps[depth - 1] !== ""; depth++) {
    const path = join(folder, ...steps.slice(0, depth));
    const found = await unlessMissing(lstat(path));
    if (!found) return;
    if (depth < steps.length && !found.isDirectory()) throw refuse(`${path} is a link or a file, not a folder`);
    if (depth === steps.length && (!overwrite || found.isDirectory())) throw refuse(`${path} exists`);
  }
}

async function stage(decoder: Decoder, block: BlockInfo, path: string, name: string): Promise<void> {
  const file = await mkdir(dirname(path), { recursive: true })
    .then(() => open(path, "wx", modeOf(block, 0o666)))
    .catch((error: unknown) => {
      // Two names may be one to a disk that ignores letter case, or one may be the other's folder.
      const clashes = ["EEXIST", "ENOTDIR", "EISDIR"].includes(systemCode(error) ?? "");
      throw clashes ? refuse(`This disk cannot hold ${name} beside the file's other names`) : error;
    });
  try {
    await writeBehind(file, await decoder.checkedData(block), false);
  } finally {
    await file.close();
  }
}
