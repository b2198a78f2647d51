import { damaged, type FileFormat, type FileInfo } from "../../../shared/codec/container/file.ts";
import { Decoder, type Manifest } from "../../../shared/codec/decoder.ts";
import { recognize } from "../../../shared/codec/formats.ts";
import type { ErasureReport } from "../../../shared/codec/history/judge.ts";
import { isSignedByTrusted } from "../../../shared/codec/history/judge.ts";
import { attestersOf, judgeAnchors } from "../../../shared/codec/history/judge-anchors.ts";
import { damageVerdict, type Verification } from "../../../shared/codec/history/verify.ts";
import { fingerprintOf } from "../../../shared/proof/keys.ts";
import { requireIntact } from "../../codec/open-decoder.ts";
import { describeAnchors, describeExtent } from "../../words.ts";
import type { Comparison } from "../beside-store.ts";
import { compareWithStore, describeComparison } from "../beside-store.ts";
import { EXIT } from "../exit-codes.ts";
import type { AnchorOptions } from "../files.ts";
import { readAnchorTrust, readKeyFiles } from "../files.ts";
import { clip, columns, formatBytes, formatCounts, formatOrigins, plural, short } from "../format.ts";
import {
  checkFile,
  type InputOptions,
  judgeChecked,
  type TrustOptions,
  withInput,
  withProgress,
} from "../input-file.ts";
import { formatJson, note, report } from "../output.ts";

export async function verify(
  path: string,
  options: TrustOptions & AnchorOptions & { predecessor?: string },
): Promise<void> {
  // A key file that cannot be read is the user's mistake, whatever the verdict would be.
  await readKeyFiles(options.trust);
  const attesters = await attestersOf(await readAnchorTrust(options));
  const earlier =
    options.predecessor === undefined ? undefined : await withInput(options.predecessor, options, checkFile);
  let format: FileFormat = "tseal";
  let store: Comparison[] = [];
  const result: Verification = await withInput(path, options, async (file) => {
    ({ format } = await recognize(file));
    const checked = await checkFile(file);
    if (earlier && (!earlier.info.id || checked.info.predecessor !== earlier.info.id))
      throw damaged(`It does not continue ${options.predecessor}`);
    if (checked.history && format === "tseal") store = await compareWithStore(file, checked.history, options);
    return judgeAnchors(await judgeChecked(checked, options), checked, attesters);
  }).catch((error: unknown) => damageVerdict(format)(error));
  report(options, { ...result, store: store.length > 0 ? store : undefined }, () => [
    ...describeVerification(path, result),
    ...store.flatMap(describeComparison),
  ]);
  if (result.verdict === "untrusted" && result.signer && !isSignedByTrusted(result))
    note("To trust a key, get it from its owner (`threadseal key`) and pass it with --trust.");
  process.exitCode = { verified: EXIT.done, untrusted: EXIT.untrusted, damaged: EXIT.altered }[result.verdict];
  // Only a signer who is trusted can show that a history has diverged. Anyone can make a file that differs.
  if (result.verdict === "verified" && store.some(({ contradicts }) => contradicts)) process.exitCode = EXIT.altered;
}

function describeVerification(path: string, result: Verification): string[] {
  if (result.verdict === "damaged")
    return [`Damaged or altered: ${path}`, ...result.faults.map(({ message }) => `  ${message}`)];
  const { verdict, signer, signedAt, history } = result;
  if (!signer)
    return [`Well formed, but not signed: ${path}`, "  Its format has no signature, so a change to it would not show"];
  return [
    `${verdict === "verified" ? "Verified" : `Intact, but not ${isSignedByTrusted(result) ? "anchored as required" : "trusted"}`}: ${path}`,
    `  Signed at ${signedAt} by key ${signer.fingerprint}, ${signer.trusted ? "trusted" : "NOT TRUSTED"}`,
    ...(history
      ? [
          `  Package ${history.packageId}, ${describeExtent(history)}: ${formatCounts(history.counts)}${history.counts.erased ? `, ${history.counts.erased} erased` : ""}`,
          ...formatOrigins(history.origins),
          ...describeErasures(history.erasures ?? []),
        ]
      : [`  ${plural(result.blockCount, "block")}`, ...describeLineage(result).map((line) => `  ${line}`)]),
    ...describeAnchors(result).map((line) => `  ${line}`),
  ];
}

const SHOWN_ERASURES = 20;

function describeErasures(erasures: readonly ErasureReport[]): string[] {
  const lines = erasures
    .slice(-SHOWN_ERASURES)
    .flatMap(({ artifacts, time, writer, reason }) => [
      `  ${plural(artifacts.length, "artifact")} erased at ${time} by ${writer}: ${reason}`,
      `    ${artifacts.slice(0, 6).map(short).join(" ")}${artifacts.length > 6 ? " … (--json lists all)" : ""}`,
    ]);
  return erasures.length > SHOWN_ERASURES ? ["  Earlier erasures are in --json", ...lines] : lines;
}

function describeLineage({ agent, predecessor, convertedFrom }: FileInfo): string[] {
  const source = convertedFrom?.publicKey ? `signed by key ${fingerprintOf(convertedFrom.publicKey)}` : "unsigned";
  return [
    ...(agent ? [`Made by ${agent}`] : []),
    ...(predecessor ? [`Continues the file with id ${predecessor}`] : []),
    ...(convertedFrom ? [`Converted from a ${convertedFrom.format} file, ${source}`] : []),
  ];
}

export async function inspect(path: string, options: InputOptions): Promise<void> {
  const manifest = await withInput(path, options, async (file) => {
    const decoder = new Decoder(await recognize(withProgress(file, "Reading")));
    await requireIntact(decoder);
    return decoder.manifest();
  });
  // No keys were asked about, so it must not say that the signer is not trusted.
  const signer = manifest.signer && { ...manifest.signer, trusted: undefined };
  report(options, { ...manifest, signer }, () => describeManifest(path, manifest));
}

function describeManifest(path: string, manifest: Manifest): string[] {
  const { format, kind, version, size, signer, signedAt, blocks, width, height, altText } = manifest;
  return [
    `${path}: ${format}${format === "tseal" ? ` ${kind}` : ""}, format ${version}, ${formatBytes(size)}, ${plural(blocks.length, "block")}`,
    signer ? `Signed at ${signedAt} by key ${signer.fingerprint}; \`verify\` says whether you trust it` : "Not signed",
    ...describeLineage(manifest),
    ...(format === "avj" ? [`${width} × ${height} pixels: ${clip(formatJson(altText), 200)}`] : []),
    ...columns(
      blocks.map(({ id, type, size, sha256, metadata }) => [
        String(id),
        type,
        formatBytes(size),
        short(sha256),
        clip(formatJson(metadata), 100),
      ]),
    ),
  ];
}
