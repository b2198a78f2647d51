import { basename } from "node:path";
import { hasCode, quote } from "../../../shared/base/errors.ts";
import { type RangeSource, readRange } from "../../../shared/base/range-source.ts";
import { namesItsPackage, recognize, START_BYTES } from "../../../shared/codec/formats.ts";
import type { ImportResult } from "../../../shared/ledger/import/results.ts";
import { usage } from "../failure.ts";
import { readKeyFiles } from "../files.ts";
import { formatCounts, formatOrigins, plural, progressMeter, short } from "../format.ts";
import { type TrustOptions, withInput } from "../input-file.ts";
import { note, report } from "../output.ts";
import { withNewOrExistingStore } from "../store.ts";

interface ImportOptions extends TrustOptions {
  package?: string;
  allowUntrusted?: boolean;
}

export async function importFile(path: string, options: ImportOptions): Promise<void> {
  const trust = await readKeyFiles(options.trust);
  const result = await withInput(path, options, async (file) => {
    const packageId = await packageFor(file, path, options.package);
    const settings = { packageId, trust, allowUntrusted: options.allowUntrusted, onProgress: progressMeter() };
    return withNewOrExistingStore(options, (client) => client.importContainer(file, settings));
  }).catch((error: unknown) => {
    if (hasCode(error, "ERR_UNTRUSTED"))
      note("Nothing was imported. --allow-untrusted stores it anyway, marked as untrusted.");
    throw error;
  });
  if (options.package !== undefined && options.package !== result.packageId)
    note(
      `The file is the history of ${quote(result.packageId)}, and its hashes hold only there, so --package had no effect.`,
    );
  report(options, result, () => describeImport(result));
}

/** Blocks go where the user says, or else into a package named after their file. */
async function packageFor(file: RangeSource, path: string, named: string | undefined): Promise<string | undefined> {
  await recognize(file);
  if (namesItsPackage(await readRange(file, 0, START_BYTES))) return undefined;
  if (named === undefined && path === "-") throw usage("Name the package for these blocks with --package");
  return named ?? basename(path).replace(/(?<=.)\.\w+?(?:\.age)?$/i, "");
}

function describeImport({ packageId, trusted, added, alreadyHeld, branches, origins }: ImportResult): string[] {
  return [
    `Imported ${packageId}${trusted ? "" : ", marked as NOT TRUSTED"}: ${formatCounts(added)}${alreadyHeld ? `; ${plural(alreadyHeld, "record")} held already` : ""}`,
    ...branches.map(({ name, revisionHash, outcome, keptAs }) =>
      keptAs
        ? `  Branch ${name} has diverged; the source's is kept as ${keptAs}`
        : `  Branch ${name} at ${short(revisionHash)}: ${outcome}`,
    ),
    ...formatOrigins(origins),
  ];
}
