import { hasCode, quote } from "../../../shared/base/errors.ts";
import { GiB } from "../../../shared/base/limits.ts";
import { readContainer } from "../../../shared/codec/read-history.ts";
import {
  damageVerdict,
  type IntactContainer,
  inspectContainer,
  judge,
  type Verification,
} from "../../../shared/codec/verify.ts";
import type { ImportResult } from "../../../shared/ledger/results.ts";
import { keysFor } from "../../../shared/proof/keys.ts";
import { originOf } from "../../../shared/proof/seal.ts";
import { locateStore } from "../../sdk/connect.ts";
import { openContent } from "../../sdk/content.ts";
import { EXIT, usage } from "../failure.ts";
import { inFile, readKeyFiles, readSmallFile, streamFile } from "../files.ts";
import { clip, columns, formatBytes, formatCounts, formatOrigins, plural, progressMeter, short } from "../format.ts";
import { formatJson, note, report } from "../output.ts";
import { type CommonOptions, find, isStoreFolder, withNewOrExistingStore, withStore } from "../store.ts";

export interface TrustOptions extends CommonOptions {
  trust?: string[];
}

export async function exportPackage(
  options: CommonOptions & { package: string; output: string; format: string; revision?: string; since?: string },
): Promise<void> {
  const { package: packageId, output: path } = options;
  if (path === "-") throw usage("-o takes a file's name; a container is not written to standard output");
  const isZip = options.format === "shadow-zip";
  if (isZip && options.since !== undefined)
    throw usage("A Shadow Threads zip cannot be an increment; leave out --since");
  const earlier =
    options.since === undefined
      ? undefined
      : await readContainer(streamFile(options.since, "Reading")).catch(inFile(options.since));
  await withStore(options, async (client) => {
    const revision = options.revision ?? (isZip ? "main" : undefined);
    const revisionHash = revision === undefined ? undefined : (await find(client, revision, options, "revision")).id;
    if (isZip && revisionHash) {
      const zip = await client.exportShadowZip(packageId, revisionHash, path);
      report(
        options,
        { path, ...zip },
        () => `Wrote ${path} (${formatBytes(zip.size)}): ${plural(zip.revisionCount, "revision")}`,
      );
      return note(`The zip is unsigned, and leaves out: ${zip.leftOut.join(", ")}.`);
    }
    const since = earlier?.history?.logs.at(-1)?.seal;
    if (earlier && since?.origin !== originOf((await client.getKeys()).storeId, packageId))
      throw usage(`${options.since} is not this store's export of ${quote(packageId)}`);
    if (earlier?.history?.scope === "partial" && earlier.history.base === undefined)
      throw usage(`${options.since} holds one revision's closure, which nothing can be added to`);
    const result = await client.exportPackage(packageId, path, { revisionHash, since, onProgress: progressMeter() });
    report(
      options,
      { path, ...result },
      () => `Wrote ${path} (${formatBytes(result.size)}): ${formatCounts(result.counts)}`,
    );
  });
}

/** Judges a file by the keys that the user named. Only if they fall short is a store asked for its keys, and none is created. */
export async function judgeFile(path: string, options: TrustOptions): Promise<IntactContainer> {
  const named = await readKeyFiles(options.trust);
  const place = locateStore(options);
  const read = await readContainer(streamFile(path, "Verifying"));
  const verdict = judge(read, new Set(named));
  if (verdict.verdict === "verified" || ("data" in place && !isStoreFolder(place.data))) return verdict;
  const stored = await withStore(options, (client) => client.listTrustedKeys());
  return judge(read, new Set([...named, ...keysFor(read.history?.packageId, stored)]));
}

export async function verify(path: string, options: TrustOptions): Promise<void> {
  const result: Verification = await judgeFile(path, options).catch(damageVerdict).catch(inFile(path));
  report(options, result, () => describeVerification(path, result));
  if (result.verdict === "untrusted")
    note("To trust a key, get it from its owner (`threadseal key`) and pass it with --trust.");
  process.exitCode = { verified: EXIT.done, untrusted: EXIT.untrusted, damaged: EXIT.altered }[result.verdict];
}

function describeVerification(path: string, result: Verification): string[] {
  if (result.verdict === "damaged")
    return [`Damaged or altered: ${path}`, ...result.faults.map(({ message }) => `  ${message}`)];
  const { verdict, signer, signedAt, history } = result;
  const extent =
    history?.scope === "whole"
      ? "complete up to its seal"
      : history?.base
        ? `complete from entry ${history.base} to its seal`
        : "a part of its log";
  return [
    verdict === "verified" ? `Verified: ${path}` : `Intact, but not trusted: ${path}`,
    `  Signed at ${signedAt} by key ${signer.fingerprint}, ${signer.trusted ? "trusted" : "NOT TRUSTED"}`,
    ...(history
      ? [
          `  Package ${history.packageId}, ${extent}: ${formatCounts(history.counts)}${history.counts.erased ? `, ${history.counts.erased} erased` : ""}`,
          ...formatOrigins(history.origins),
        ]
      : []),
  ];
}

export async function importFile(path: string, options: TrustOptions & { allowUntrusted?: boolean }): Promise<void> {
  const trust = await readKeyFiles(options.trust);
  const content = path === "-" ? await readSmallFile(path, GiB) : { path };
  await openContent(content);
  const result = await withNewOrExistingStore(options, (client) =>
    client.importContainer(content, { trust, allowUntrusted: options.allowUntrusted, onProgress: progressMeter() }),
  ).catch((error: unknown) => {
    if (hasCode(error, "ERR_UNTRUSTED"))
      note("Nothing was imported. --allow-untrusted stores it anyway, marked as untrusted.");
    return inFile(path)(error);
  });
  report(options, result, () => describeImport(result));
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

export async function inspect(path: string, options: CommonOptions): Promise<void> {
  const result = await inspectContainer(streamFile(path, "Reading")).catch(inFile(path));
  report(options, result, () => [
    `${path}: ${result.format} ${result.kind}, format ${result.version}, ${formatBytes(result.size)}, ${plural(result.blocks.length, "block")}`,
    `Signed at ${result.signedAt} by key ${result.signer.fingerprint}; \`verify\` says whether you trust it`,
    ...columns(
      result.blocks.map(({ id, type, size, sha256, metadata }) => [
        String(id),
        type,
        formatBytes(size),
        short(sha256),
        clip(formatJson(metadata), 100),
      ]),
    ),
  ]);
}
