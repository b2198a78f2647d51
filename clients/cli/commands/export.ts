import { quote } from "../../../shared/base/errors.ts";
import { originOf, type Seal } from "../../../shared/proof/seal.ts";
import { extensionOf } from "../../codec/create-encoder.ts";
import type { Client } from "../../sdk/client.ts";
import { usage } from "../failure.ts";
import { formatBytes, formatCounts, plural, progressMeter } from "../format.ts";
import { checkFile, type InputOptions, withInput } from "../input-file.ts";
import { note, report } from "../output.ts";
import { type OutputOptions, recipientsOf } from "../signing.ts";
import { find, withStore } from "../store.ts";

interface ExportOptions extends OutputOptions, InputOptions {
  package: string;
  format?: "tseal" | "maif" | "shadow-zip";
  revision?: string;
  since?: string;
  erasures?: boolean;
}

type ExportFlags = Omit<ExportOptions, "format" | "output"> & {
  format?: ExportOptions["format"] | "otlp";
  output?: string;
  endpoint?: string;
  run?: string[];
};

export async function exportPackage({ format, output, endpoint, run, ...options }: ExportFlags): Promise<void> {
  if (format === "otlp" || (format === undefined && endpoint !== undefined)) {
    if (options.revision ?? options.since ?? options.erasures ?? options.encryptTo)
      throw usage("--format otlp takes only --run, and -o or --endpoint");
    return (await import("../otlp/export-otlp.ts")).exportOtlp({ ...options, output, endpoint, run });
  }
  if (endpoint !== undefined || run) throw usage("--endpoint and --run go with --format otlp");
  if (output === undefined) throw usage("required option '-o, --output <file>' not specified");
  return exportFile({ ...options, format, output });
}

async function exportFile(options: ExportOptions): Promise<void> {
  const { package: packageId, output: path, revision } = options;
  const encryptTo = await recipientsOf(options);
  const extension = extensionOf(path);
  const format = options.format ?? (extension === "maif" ? "maif" : extension === "zip" ? "shadow-zip" : "tseal");
  if (format !== "tseal" && options.since !== undefined)
    throw usage("Only a .tseal file can be an increment; leave out --since");
  if (format !== "tseal" && options.erasures) throw usage("A receipt is a .tseal file");
  await withStore(options, async (client) => {
    if (format === "shadow-zip") return exportZip(client, options, encryptTo);
    const revisionHash = revision === undefined ? undefined : (await find(client, revision, options, "revision")).id;
    const since = options.since === undefined ? undefined : await sealIn(options.since, client, options);
    const onProgress = progressMeter();
    const result = await client.exportPackage(packageId, path, {
      format,
      revisionHash,
      since,
      erasures: options.erasures ? { start: 0 } : undefined,
      encryptTo,
      onProgress,
    });
    report(
      options,
      { path, ...result },
      () => `Wrote ${path} (${formatBytes(result.size)}): ${formatCounts(result.counts)}`,
    );
    if (format === "maif") note("A MAIF file imports as blocks. Only a .tseal export imports as history.");
  });
}

async function exportZip(client: Client, options: ExportOptions, encryptTo: string[] | undefined): Promise<void> {
  const { package: packageId, output: path, revision = "main" } = options;
  const { id } = await find(client, revision, options, "revision");
  const zip = await client.exportShadowZip(packageId, id, path, { encryptTo });
  report(
    options,
    { path, ...zip },
    () => `Wrote ${path} (${formatBytes(zip.size)}): ${plural(zip.revisionCount, "revision")}`,
  );
  note(`The zip is unsigned, and leaves out: ${zip.leftOut.join(", ")}.`);
}

/** The seal of an earlier export, which an increment adds to. */
async function sealIn(path: string, client: Client, options: ExportOptions): Promise<Seal> {
  const { history } = await withInput(path, options, checkFile);
  const seal = history?.logs.at(-1)?.seal;
  if (seal?.origin !== originOf((await client.getKeys()).storeId, options.package))
    throw usage(`${path} is not this store's export of ${quote(options.package)}`);
  if (history?.scope === "partial" && history.base === undefined)
    throw usage(`${path} holds one revision's closure, which nothing can be added to`);
  return seal;
}
