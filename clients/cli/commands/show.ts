import { once } from "node:events";
import { collect, fromUtf8 } from "../../../shared/base/bytes.ts";
import { hasCode, quote, ThreadsealError } from "../../../shared/base/errors.ts";
import { MiB } from "../../../shared/base/limits.ts";
import { toBase64, toUtf8 } from "../../../shared/base/platform.ts";
import type { Resolved } from "../../../shared/ledger/reading/results.ts";
import { type Artifact, blobInfoOf } from "../../../shared/records/artifact.ts";
import type { RecordEntry } from "../../../shared/records/entry.ts";
import { isRecordEntry } from "../../../shared/records/entry.ts";
import type { Execution } from "../../../shared/records/execution.ts";
import type { Reference } from "../../../shared/records/fields.ts";
import type { Revision } from "../../../shared/records/revision.ts";
import { isRunRevision } from "../../../shared/runs/chain.ts";
import { readRun } from "../../../shared/runs/read-run.ts";
import { erasedIn, lookupIn } from "../../recorder/recorded-run.ts";
import type { Client } from "../../sdk/client.ts";
import { saveFile } from "../../sdk/content.ts";
import { provenEntry, requireEntered } from "../../sdk/proven-log.ts";
import { runLines, turnLines } from "../conversation.ts";
import { usage } from "../failure.ts";
import { statOf } from "../files.ts";
import { clip, columns, formatBytes, short } from "../format.ts";
import type { TrustOptions } from "../input-file.ts";
import { formatJson, note, printJson, report, safeText } from "../output.ts";
import { runsInFile } from "../runs-in-file.ts";
import { find, type PackageOptions, unlessOlderStore, withStore } from "../store.ts";
import { durationOf } from "./log.ts";

/** A blob of up to this size can be shown on a terminal or wrapped in JSON. */
const PRINTABLE_BYTES = 64 * MiB;

export async function show(name: string, options: PackageOptions & TrustOptions & { raw?: boolean }): Promise<void> {
  if (/\.(?:tseal|age)$/.test(name) && statOf(name)?.isFile()) return showFile(name, options);
  await withStore(options, async (client) => {
    const found = await findRecordOrRole(client, name, options);
    const { kind, id, packageId, logIndex } = found;
    async function print<T extends Shown>(
      record: T,
      rowsOf: (record: T) => string[][],
      more = {},
      text: string[] = [],
    ): Promise<void> {
      const entry = await sealedEntryOf(client, found, record).catch((error: unknown) =>
        // A replica may have answered, and its log is not the store's.
        hasCode(error, "ERR_UNAVAILABLE") || options.replica ? undefined : Promise.reject(error),
      );
      const heading = [
        [kind, id],
        ["package", packageId],
        ["log entry", `${logIndex}, ${entry ? "sealed" : "no seal seen yet"}`],
        ...(entry?.source ? [["imported", `from ${entry.source.origin}`]] : []),
      ];
      report(options, { kind, packageId, logIndex, sealed: entry !== undefined, ...record, ...more }, () => [
        ...columns([...heading, ...rowsOf(record)]),
        ...text,
      ]);
    }
    if (kind === "artifact") await print(await client.getArtifact(packageId, id), artifactRows);
    else if (kind === "revision") {
      const revision = await client.getRevision(id);
      const isRun = !options.raw && found.branchLogIndex !== undefined && isRunRevision(revision);
      const run = isRun ? await client.runs.get(packageId, name).catch(unlessOlderStore) : undefined;
      // Only the head is proved against the seal here, so the conversation goes under no word of proof.
      if (run && !options.json) return report(options, run, () => runLines(run));
      await print(revision, revisionRows, { run });
    } else {
      const execution = await client.getExecution(id);
      const erased = await erasedIn(execution, lookupIn(client, packageId));
      const messages = options.raw ? undefined : await client.runs.getCall(id).catch(unlessOlderStore);
      const text = messages ? ["", ...turnLines([...messages.prompt, ...messages.answer])] : [];
      await print(execution, () => executionRows({ ...execution, erased }), { erased, ...messages }, text);
    }
  });
}

/** Every run of an export, oldest first, so that two files compare line by line. */
async function showFile(path: string, options: TrustOptions): Promise<void> {
  const { chains, lookUp } = await runsInFile(path, options);
  const runs = await Promise.all(chains.toReversed().map((chain) => readRun(chain, lookUp)));
  report(options, { runs }, () => runs.flatMap((run, i) => [...(i > 0 ? [""] : []), ...runLines(run)]));
  if (runs.length === 0) note(`${path} holds no runs; \`inspect\` lists its blocks.`);
}

type Shown = Artifact | Revision | Execution;

/** The record's entry, if a seal covers it and the move of any branch that led to it. Throws if either says otherwise. */
async function sealedEntryOf(client: Client, found: Found, record: Shown): Promise<RecordEntry | undefined> {
  const { kind, id, packageId, logIndex, branchLogIndex, revisionHash = id } = found;
  const entry = await provenEntry(client, packageId, logIndex);
  const move = branchLogIndex === undefined ? undefined : await provenEntry(client, packageId, branchLogIndex);
  if (!entry || (branchLogIndex !== undefined && !move)) return undefined;
  const isItsOwn = entry.kind === kind && entry.id === id && entry.time === record.createdAt;
  const isMovedThere = !move || (move.kind === "branch" && move.to === revisionHash);
  if (!isRecordEntry(entry) || !isItsOwn || !isMovedThere || ("bundleHash" in record && record.id !== entry.localId))
    throw new ThreadsealError("ERR_STORE_DAMAGED", `The stored ${kind} ${id} is not as its sealed entry has it`);
  if ("executionId" in record) requireEntered(record, entry);
  return entry;
}

function referenceRows(label: string, references: readonly Reference[]): string[][] {
  const byRole = references.toSorted((a, b) => a.role.localeCompare(b.role));
  return byRole.map(({ bundleHash, role }, i) => [i === 0 ? label : "", `${short(bundleHash)}  ${role}`]);
}

function artifactRows({ createdAt, artifactBundle }: Artifact): string[][] {
  const blob = blobInfoOf(artifactBundle);
  const { schema, payload, references } = artifactBundle;
  const content = blob
    ? [
        ["blob", `${blob.mediaType}, ${formatBytes(blob.size)}`],
        ["sha256", blob.sha256],
      ]
    : [
        ["schema", schema],
        ["payload", payload === undefined ? "none" : clip(formatJson(payload), 200)],
      ];
  return [["recorded", createdAt], ...content, ...referenceRows("references", references)];
}

function revisionRows({
  parentRevisionHash,
  author,
  source,
  timestamp,
  message,
  metadata,
  artifacts,
}: Revision): string[][] {
  return [
    ["parent", parentRevisionHash ?? "none"],
    ["author", `${author} (${source})`],
    ["time", timestamp],
    ...message.split(/\r?\n/).map((line, i) => [i === 0 ? "message" : "", line]),
    ...(metadata.tags.length > 0 ? [["tags", metadata.tags.join(", ")]] : []),
    ...referenceRows("artifacts", artifacts),
  ];
}

function executionRows(execution: Execution & { erased: string[] }): string[][] {
  return [
    ["revision", execution.revisionHash],
    ["model", `${execution.provider} ${execution.model}`],
    ["status", execution.status],
    ["started", `${execution.startedAt}, took ${durationOf(execution)}`],
    ["prompt hash", execution.promptHash],
    ["parameters", clip(formatJson(execution.parameters), 200)],
    ...referenceRows("inputs", execution.inputArtifacts),
    ...referenceRows("outputs", execution.outputArtifacts),
    ...execution.erased.map((bundleHash, i) => [i === 0 ? "erased" : "", short(bundleHash)]),
  ];
}

/** With the revision through which a role led to it. */
type Found = Resolved & { revisionHash?: string };

/** Reads a name as a record or a branch, and failing that as REVISION:ROLE. */
async function findRecordOrRole(client: Client, name: string, options: PackageOptions): Promise<Found> {
  const split = name.indexOf(":");
  try {
    return await find(client, name, options);
  } catch (error) {
    if (split < 1 || !hasCode(error, "ERR_NOT_FOUND", "ERR_INVALID_INPUT")) throw error;
  }
  const { id, packageId, branchLogIndex } = await find(client, name.slice(0, split), options, "revision");
  const role = name.slice(split + 1);
  const [match, ...others] = (await client.getRevision(id)).artifacts.filter(
    (reference) => reference.role.normalize() === role?.normalize(),
  );
  if (!match || others.length > 0) {
    throw usage(
      `The revision ${short(id)} has ${match ? "several artifacts" : "no artifact"} in the role ${quote(role)}; \`show\` lists them`,
    );
  }
  const artifact = await client.resolveName(match.bundleHash, { packageId, kind: "artifact" });
  return { ...artifact, branchLogIndex, revisionHash: id };
}

export async function cat(name: string, options: PackageOptions & { output?: string }): Promise<void> {
  await withStore(options, async (client) => {
    const { kind, id, packageId } = await findRecordOrRole(client, name, options);
    if (kind !== "artifact")
      throw usage(`${quote(name)} is not an artifact but a ${kind}'s name; try \`show\`, or REVISION:ROLE`);
    const { artifactBundle } = await client.getArtifact(packageId, id);
    const blob = blobInfoOf(artifactBundle);
    const payload = artifactBundle.payload ?? null;
    if (options.output !== undefined) {
      await saveFile(options.output, blob ? client.readBlob(packageId, id) : [toUtf8(`${formatJson(payload, 2)}\n`)]);
      return report(options, { bundleHash: id, path: options.output }, () => []);
    }
    if (!blob) return printJson(payload);
    if (!options.json && !process.stdout.isTTY) {
      for await (const piece of client.readBlob(packageId, id))
        if (!process.stdout.write(piece)) await once(process.stdout, "drain");
      return;
    }
    const bytes = blob.size <= PRINTABLE_BYTES ? await collect(client.readBlob(packageId, id)) : undefined;
    if (bytes && options.json) return printJson({ ...blob, base64: toBase64(bytes) });
    const text = bytes && fromUtf8(bytes);
    if (text === undefined) throw usage(`This is ${formatBytes(blob.size)} of ${blob.mediaType}; save it with -o FILE`);
    process.stdout.write(safeText(text));
  });
}
