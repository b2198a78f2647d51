import { ThreadsealError } from "../../../shared/base/errors.ts";
import type { AuditResult, RepairResult } from "../../../shared/ledger/audit/results.ts";
import type { Seal } from "../../../shared/proof/seal.ts";
import { EXIT } from "../exit-codes.ts";
import { usage } from "../failure.ts";
import { plural, progressMeter } from "../format.ts";
import { judgeFile, type TrustOptions } from "../input-file.ts";
import { report } from "../output.ts";
import { withStore } from "../store.ts";
import { repairFrom } from "./repair.ts";

async function earlierSeals(path: string, options: TrustOptions): Promise<Seal[]> {
  const { verdict, history } = await judgeFile(path, options);
  if (!history) throw usage(`${path} is not an export, so it holds no seals`);
  // An untrusted source inside the file does not weaken the exporter's own seal.
  if (verdict !== "verified" && history.origins.at(-1)?.trust !== "trusted") {
    throw new ThreadsealError(
      "ERR_UNTRUSTED",
      `${path} is intact, but its signer is not trusted, so it proves nothing about this store`,
    );
  }
  return history.origins.map(({ seal }) => seal).slice(-100);
}

export async function audit(
  options: TrustOptions & { package?: string; against?: string; repairFrom?: string },
): Promise<void> {
  const against = options.against === undefined ? undefined : await earlierSeals(options.against, options);
  const result = await withStore(options, async (client): Promise<AuditResult & { repairs?: RepairResult[] }> => {
    const check = () => client.audit({ packageId: options.package, against, onProgress: progressMeter() });
    const found = await check();
    if (found.intact || options.repairFrom === undefined) return found;
    const repairs = await repairFrom(client, options.repairFrom, found, options);
    return { ...(await check()), repairs };
  });
  const { intact, checked, unsealed, problems, problemCount } = result;
  const amounts = {
    package: checked.packages,
    entry: checked.entries,
    record: checked.records,
    blob: checked.blobs,
    seal: checked.seals,
  };
  report(options, result, () => [
    ...(result.repairs ?? []).map(
      ({ packageId, repaired }) => `Repaired ${plural(repaired, "record")} of ${packageId}`,
    ),
    `${intact ? "Intact" : `Damaged or altered, ${plural(problemCount, "problem")}`}: checked ${Object.entries(amounts)
      .map(([noun, count]) => plural(count, noun))
      .join(", ")}`,
    ...problems.map(({ packageId, message }) => `  ${packageId || "The store"}: ${message}`),
    ...(problemCount > problems.length ? [`  and ${problemCount - problems.length} more`] : []),
    ...(intact && against ? [`  The store extends ${plural(against.length, "seal")} in ${options.against}`] : []),
    ...(result.notes ?? []).map(({ packageId, message }) => `  Note on ${packageId || "the store"}: ${message}`),
    ...(unsealed > 0 ? [`  Not under a seal: ${plural(unsealed, "entry")}`] : []),
  ]);
  if (!intact) process.exitCode = EXIT.altered;
}
