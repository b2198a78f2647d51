import * as z from "zod";
import { collect } from "../../shared/base/bytes.ts";
import { decodeText } from "../../shared/base/text.ts";
import { count, hash, packageName, text, validateFile } from "../../shared/records/fields.ts";
import { parseJson } from "../../shared/records/json.ts";
import type { Shelf } from "./shelf.ts";

/** Written last, so that a backup without it is unfinished. */
export const INDEX = "backup.json";
export const KEY = "key.pem";
/** The store's signed list of what the backup should hold. The index says only where the files are. */
export const INVENTORY = "inventory.tseal";
/** The time, then the start of the store's id. */
export const NAME = /^\d{8}T\d{9}Z-[0-9a-f]{8}$/;

const backupIndex = z.object({
  version: z.literal(1, "must be 1; update Threadseal to read a newer backup"),
  storeId: text,
  createdAt: text,
  packages: z.array(
    z.object({
      packageId: packageName,
      file: z.string().regex(/^[0-9a-f]{64}\.tseal$/),
      size: count,
      sha256: hash,
      hold: text.optional(),
    }),
  ),
  /** The packages that were too damaged to export. */
  failed: z.array(z.object({ packageId: packageName, message: text })).optional(),
});
export type Backup = z.infer<typeof backupIndex> & { name: string };

/** The finished backups, oldest first. */
export async function listBackups(shelf: Shelf): Promise<Backup[]> {
  const backups: Backup[] = [];
  for (const name of (await shelf.folders()).filter((folder) => NAME.test(folder)).sort()) {
    const path = `${name}/${INDEX}`;
    if (await shelf.has(path))
      backups.push({
        name,
        ...validateFile(backupIndex, parseJson(decodeText(await collect(shelf.read(path)), path), path), path),
      });
  }
  return backups;
}

export function backupName(storeId: string, createdAt: string): string {
  return `${createdAt.replace(/[-:.]/g, "")}-${storeId.slice(0, 8)}`;
}

/** Removes the files that a backup writes, its index first. Anything else in its folder stays. */
export async function removeBackup(shelf: Shelf, name: string): Promise<void> {
  const isOurs = (file: string): boolean =>
    [KEY, INVENTORY].includes(file) || /^(?:[0-9a-f]{64}\.tseal|\.threadseal-.*\.part)$/.test(file);
  for (const file of [INDEX, ...(await shelf.files(name)).filter(isOurs)]) await shelf.remove(`${name}/${file}`);
}
