import { statSync } from "node:fs";
import { join } from "node:path";
import { ThreadsealError } from "../../../shared/base/errors.ts";
import type { AuditResult, RepairResult } from "../../../shared/ledger/audit/results.ts";
import { inScratchFolder } from "../../../shared/storage/local/durable-files.ts";
import type { Client } from "../../sdk/client.ts";
import { progressMeter } from "../format.ts";
import { type InputOptions, withInput } from "../input-file.ts";
import { note } from "../output.ts";
import { otherStore, withStore } from "../store.ts";

/** Restores each damaged package from a good copy: an export, or another store. */
export async function repairFrom(
  client: Client,
  place: string,
  { problems }: AuditResult,
  input: InputOptions,
): Promise<RepairResult[]> {
  const [results, options] = [[] as RepairResult[], { onProgress: progressMeter() }];
  const isFile = statSync(place, { throwIfNoEntry: false })?.isFile();
  const fromFile = (packageId: string): Promise<RepairResult> =>
    withInput(place, input, (file) => client.repairPackage(packageId, file, options));
  const fromStore = (packageId: string): Promise<RepairResult> =>
    inScratchFolder(async (folder) => {
      const path = join(folder, "good.tseal");
      await withStore(otherStore(place, "SOURCE"), (source) => source.exportPackage(packageId, path, options));
      return client.repairPackage(packageId, { path }, options);
    });
  for (const packageId of new Set(problems.map((problem) => problem.packageId))) {
    try {
      results.push(await (isFile ? fromFile : fromStore)(packageId));
    } catch (error) {
      if (!(error instanceof ThreadsealError)) throw error;
      note(`Cannot repair ${packageId}: ${error.message}`);
    }
  }
  return results;
}
