import { rm } from "node:fs/promises";
import { join } from "node:path";
import { expectSha256 } from "../../../shared/base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../../shared/base/errors.ts";
import type { ScanResult } from "../../../shared/codec/container/scan-container.ts";
import { readInventory } from "../../../shared/codec/history/inventory.ts";
import type { CheckedFile, History } from "../../../shared/codec/history/read-history.ts";
import { inScratchFolder } from "../../../shared/storage/local/durable-files.ts";
import { saveFile } from "../../sdk/content.ts";
import { copyRetention } from "../../sdk/retention.ts";
import type { Backup } from "../backups.ts";
import { backupName, INVENTORY, listBackups } from "../backups.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { inFile, readKeyFiles } from "../files.ts";
import { columns, formatCounts, progressMeter } from "../format.ts";
import { checkFile, judgeChecked, type TrustOptions, withInput } from "../input-file.ts";
import { note, report } from "../output.ts";
import type { Shelf } from "../shelf.ts";
import { openShelf } from "../shelf.ts";
import { withNewOrExistingStore } from "../store.ts";

type RestoreOptions = TrustOptions & { backup?: string; allowUntrusted?: boolean };

export async function restore(place: string, options: RestoreOptions): Promise<void> {
  // The user may name the shelf, or one backup on it.
  const [, shelfPlace = place, named = options.backup] =
    /^(?:(.*)[\\/])?(\d{8}T\d{9}Z-[0-9a-f]{8})[\\/]?$/.exec(place) ?? [];
  const [shelf, trust] = [
    await openShelf(named && shelfPlace === place && !options.backup ? "." : shelfPlace),
    await readKeyFiles(options.trust),
  ];
  const backups = (await listBackups(shelf)).filter(({ name }) => (named ?? name) === name);
  const chosen = backups.at(-1);
  if (!chosen) throw usage(`There is no finished backup${named ? ` ${named}` : ""} in ${place}`);
  if (backups.some(({ storeId }) => storeId !== chosen.storeId))
    throw usage(`${place} holds backups of several stores; pick one with --backup`);

  const inventory = await checkedInventory(shelf, chosen, options);
  const imports = await inScratchFolder(async (folder) => {
    const safeguards = new Map<string, Pick<History, "hold" | "rules">>();
    // Each file is copied before it is checked, and all are checked before any is imported.
    for (const { packageId, file, sha256 } of chosen.packages) {
      const [source, path] = [`${chosen.name}/${file}`, join(folder, file)];
      if (!(await shelf.has(source))) throw refusal(source, "is missing");
      await saveFile(
        path,
        expectSha256(shelf.read(source), sha256, () => refusal(source, "does not match the backup's index")),
      );
      const checked = await withInput(path, options, checkFile, source);
      const { history, info } = checked;
      if (history?.packageId !== packageId || history.scope !== "whole")
        throw refusal(source, `is not the whole of ${quote(packageId)}`);
      // This ties the inventory to files whose trust is judged, and shows if it was taken away.
      if (info.predecessor !== inventory?.info.id)
        throw refusal(source, inventory ? "is from another backup" : `belongs with an ${INVENTORY} that is missing`);
      await requireTrusted(source, checked, options);
      safeguards.set(packageId, { hold: history.hold, rules: history.rules });
    }
    return withNewOrExistingStore(options, async (client) => {
      const results = [];
      for (const { packageId, file } of chosen.packages) {
        const [path, { hold, rules }] = [join(folder, file), defined(safeguards.get(packageId))];
        results.push(
          await client.importContainer(
            { path },
            { trust, allowUntrusted: options.allowUntrusted, onProgress: progressMeter() },
          ),
        );
        if (hold?.held) await client.setHold(packageId, hold);
        const [rule, longest] = [rules.at(-1), Math.max(0, ...rules.map(({ keepAtLeast }) => keepAtLeast ?? 0))];
        const own = rule && (await client.retention.get(packageId));
        // A rule that the store has already may be newer than the backup's.
        if (rule && !own?.keepAtLeast && !own?.eraseAfter)
          await copyRetention(client.retention, packageId, rule, { longest });
        await rm(path);
      }
      return results;
    });
  });
  const missing = inventory?.missing ?? chosen.failed?.map(({ packageId }) => packageId) ?? [];
  report(options, { backup: chosen.name, packages: imports, indexProven: inventory !== undefined, missing }, () => [
    `Restored ${missing.length > 0 ? "a part of " : ""}${chosen.name}`,
    ...columns(
      imports.map(({ packageId, added }) => [packageId, formatCounts(added)]),
      "  ",
    ),
    ...missing.map(
      (packageId) => `NOT restored: ${packageId}, which this backup lacks. --backup picks an earlier one.`,
    ),
  ]);
  if (!inventory)
    note(
      "This backup's index is not signed, so it is not proven that no package was dropped or swapped for an older one.",
    );
  if (missing.length > 0) process.exitCode = EXIT.altered;
}

function refusal(source: string, cause: string): Error {
  return new ThreadsealError("ERR_CONTAINER_DAMAGED", `${source} ${cause}; nothing was restored`);
}

async function requireTrusted(source: string, checked: CheckedFile, options: RestoreOptions): Promise<void> {
  if (!options.allowUntrusted && (await judgeChecked(checked, options)).verdict !== "verified")
    throw new ThreadsealError("ERR_UNTRUSTED", `${source} is intact, but not trusted; nothing was restored`);
}

/** The first release's backups have none. `missing` lists what the backup itself says that it failed to take. */
async function checkedInventory(
  shelf: Shelf,
  { name, packages, failed = [] }: Backup,
  options: RestoreOptions,
): Promise<(ScanResult & { missing: string[] }) | undefined> {
  const source = `${name}/${INVENTORY}`;
  if (!(await shelf.has(source))) return undefined;
  const inventory = await readInventory(shelf.read(source)).catch(inFile(source));
  if (backupName(inventory.storeId, inventory.signature.signedAt) !== name)
    throw refusal(source, "is from another backup");
  if (packages.length === 0) await requireTrusted(source, inventory, options);
  const present = new Set(packages.map(({ packageId }) => packageId));
  const missing = inventory.packages.filter((packageId) => !present.has(packageId));
  const dropped = missing.find((packageId) => !failed.some((each) => each.packageId === packageId));
  if (dropped !== undefined) throw refusal(name, `has lost the package ${quote(dropped)}`);
  return { ...inventory, missing };
}
