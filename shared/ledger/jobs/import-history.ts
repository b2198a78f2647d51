import type { PinnedUpload } from "../../storage/blobs.ts";
import type { Caller } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { getHold } from "../erasure/holds.ts";
import { type ImportOptions, type ImportPosition, importContainer } from "../import/import.ts";
import { owesErasures } from "../import/replicas.ts";
import type { ImportResult } from "../import/results.ts";
import { startJob } from "./jobs.ts";

/** Imports an export, then starts the erasures that a replica owes its source. On AWS those run under another role. */
export async function importHistory(
  store: Store,
  caller: Caller,
  file: PinnedUpload,
  options: ImportOptions & { packageId?: string },
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const result = await importContainer(store, caller, file, options, turn);
  const { packageId } = result;
  if (!(await owesErasures(store, packageId)) || (await getHold(store, packageId)).held) return result;
  const { jobId } = await startJob(store, caller, { kind: "erase", packageId, erasures: [] });
  return { ...result, erasureJobId: jobId };
}
