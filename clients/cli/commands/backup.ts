import { rm } from "node:fs/promises";
import { join } from "node:path";
import { hasCode, ThreadsealError } from "../../../shared/base/errors.ts";
import { sha256Hex, toUtf8 } from "../../../shared/base/platform.ts";
import { readInventory } from "../../../shared/codec/history/inventory.ts";
import { inScratchFolder } from "../../../shared/storage/local/durable-files.ts";
import type { Client } from "../../sdk/client.ts";
import { packagesOf } from "../../sdk/sync.ts";
import { type Backup, backupName, INDEX, INVENTORY, KEY, listBackups, NAME, removeBackup } from "../backups.ts";
import { EXIT } from "../exit-codes.ts";
import { streamFile } from "../files.ts";
import { columns, formatBytes, plural, progressMeter } from "../format.ts";
import { formatJson, note, report } from "../output.ts";
import { openShelf, type Shelf } from "../shelf.ts";
import { type CommonOptions, withStore } from "../store.ts";

function describe({ name, packages }: Backup): string[] {
  return [name, plural(packages.length, "package"), formatBytes(packages.reduce((sum, { size }) => sum + size, 0))];
}

export async function backup(
  options: CommonOptions & { output: string; list?: boolean; keep?: number },
): Promise<void> {
  const shelf = await openShelf(options.output);
  if (options.list) {
    const backups = await listBackups(shelf);
    return report(options, { backups }, () => columns(backups.map(describe)));
  }
  const made = await withStore(options, (client) => inScratchFolder((folder) => makeBackup(client, shelf, folder)));
  const removed = await prune(shelf, made, options.keep);
  const { failed = [] } = made;
  report(options, { ...made, removed }, () => [
    `Backed up ${describe(made).join(", ")}`,
    ...failed.map(({ packageId, message }) => `NOT backed up: ${packageId}: ${message}`),
    ...removed.map((name) => `Removed ${name}`),
  ]);
  if (failed.length > 0) process.exitCode = EXIT.altered;
}

/** Has the store list and sign what there is to back up. One that is too old for that is only asked for its packages. */
async function takeInventory(
  client: Client,
  path: string,
): Promise<{ id?: string; createdAt: string; packages: AsyncIterable<string> | string[] }> {
  try {
    await client.exportInventory(path);
  } catch (error) {
    if (!hasCode(error, "ERR_NOT_FOUND")) throw error;
    note("This store is too old to sign a backup's index, so a restore cannot prove that no package was dropped.");
    return { createdAt: new Date().toISOString(), packages: packagesOf(client) };
  }
  const { info, signature, packages } = await readInventory(streamFile(path));
  return { id: info.id, createdAt: signature.signedAt, packages };
}

async function makeBackup(client: Client, shelf: Shelf, folder: string): Promise<Backup> {
  const { storeId, keys } = await client.getKeys();
  const { id: inventory, createdAt, packages } = await takeInventory(client, join(folder, INVENTORY));
  const name = backupName(storeId, createdAt);
  const index: Required<Omit<Backup, "name">> = { version: 1, storeId, createdAt, packages: [], failed: [] };
  async function shelve(file: string): Promise<void> {
    await shelf.write(`${name}/${file}`, streamFile(join(folder, file), "Saving"));
    await rm(join(folder, file));
  }
  try {
    await shelf.write(`${name}/${KEY}`, [toUtf8(keys.flatMap(({ pem, retired }) => (retired ? [] : pem)).join(""))]);
    if (inventory) await shelve(INVENTORY);
    for await (const packageId of packages) {
      const file = `${sha256Hex(packageId)}.tseal`;
      try {
        const saving = { inventory, onProgress: progressMeter() };
        const { size, sha256 } = await client.exportPackage(packageId, join(folder, file), saving);
        // Only the first release's `restore` takes a hold from here.
        const { held, reason } = await client.getHold(packageId);
        await shelve(file);
        index.packages.push({ packageId, file, size, sha256, hold: held ? reason : undefined });
      } catch (error) {
        if (!hasCode(error, "ERR_STORE_DAMAGED", "ERR_PACKAGE_NOT_FOUND")) throw error;
        index.failed.push({ packageId, message: error.message });
      }
    }
    await shelf.write(`${name}/${INDEX}`, [toUtf8(`${formatJson(index, 2)}\n`)]);
    const files = new Set(await shelf.files(name));
    if (![KEY, ...index.packages.map(({ file }) => file)].every((file) => files.has(file)))
      throw new ThreadsealError("ERR_UNAVAILABLE", "A later backup finished first, and cleared this one away");
    return { name, ...index };
  } catch (error) {
    await removeBackup(shelf, name).catch(() => {});
    throw error;
  }
}

/** Clears away this store's earlier backups that never finished, and those past `keep`. Gives the latter. */
async function prune(shelf: Shelf, made: Backup, keep: number | undefined): Promise<string[]> {
  const isEarlier = (name: string): boolean =>
    NAME.test(name) && name < made.name && name.endsWith(made.name.slice(-9));
  for (const name of (await shelf.folders()).filter(isEarlier))
    if (!(await shelf.has(`${name}/${INDEX}`))) await removeBackup(shelf, name);
  if (!keep) return [];
  const earlier = (await listBackups(shelf)).filter(({ storeId, name }) => storeId === made.storeId && isEarlier(name));
  // The last good copy of a damaged package is what repairs it.
  const needed = made.failed?.map(({ packageId }) =>
    earlier.findLast(({ packages }) => packages.some((each) => each.packageId === packageId)),
  );
  const names = [...earlier, made].slice(0, -keep).flatMap((each) => (needed?.includes(each) ? [] : each.name));
  for (const name of names) await removeBackup(shelf, name);
  return names;
}
