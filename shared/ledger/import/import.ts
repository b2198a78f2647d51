import { type ByteStream, counted, expectSha256 } from "../../base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { damaged } from "../../codec/frames.ts";
import { readContainer } from "../../codec/read-history.ts";
import { type IntactContainer, judge, trustIn } from "../../codec/verify.ts";
import type { PublicKey } from "../../proof/keys.ts";
import { originOf } from "../../proof/seal.ts";
import type { PinnedUpload } from "../../storage/blobs.ts";
import type { Caller } from "../caller.ts";
import { commitRecords, type NewRecord, writesFor } from "../commit.ts";
import { blobKey } from "../layout.ts";
import { WRITES_PER_COMMIT } from "../log-writer.ts";
import type { ImportResult, ReportProgress } from "../results.ts";
import type { Store } from "../store.ts";
import { trustedKeys } from "../trust.ts";
import { EvidenceWriter } from "./evidence-writer.ts";
import { mergeBranches } from "./merge-branches.ts";
import { type Survey, surveyFile } from "./survey.ts";

const BATCH_CHARACTERS = 16 * MiB;

export interface ImportOptions {
  /** Keys to trust for this import, beside the store's. */
  trust: PublicKey[];
  allowUntrusted: boolean;
}

/**
 * Verifies a whole export, and only then stores it: the source logs first, then the records in their
 * log's order, then the branches. So an interrupted import leaves nothing dangling, and running it again resumes.
 */
export async function importContainer(
  store: Store,
  caller: Caller,
  file: PinnedUpload,
  options: ImportOptions,
  report: ReportProgress,
): Promise<ImportResult> {
  const read = async (phase: string): Promise<ByteStream> =>
    counted(await file.read(), (done) => report({ phase, done, total: file.size, unit: "bytes" }));
  const survey = await surveyFile(store, caller, await read("Verifying"));
  const trusted = new Set([...(await trustedKeys(store)).map(({ publicKey }) => publicKey), ...options.trust]);
  const verdict = judge(survey.read, trusted);
  if (verdict.verdict !== "verified" && !options.allowUntrusted) throw untrusted(verdict);
  if (survey.objection) throw survey.objection;

  const { packageId, counts, logs } = survey.history;
  // The survey has shown that the store's own export is a prefix of its own log.
  const isOwn = logs.at(-1)?.seal.origin === originOf(store.id, packageId);
  const added = isOwn ? noRecords() : await storeHistory(store, caller, await read("Importing"), survey, trusted);
  const branches = isOwn ? [] : await mergeBranches(store, caller, survey.history);
  return {
    packageId,
    trusted: verdict.verdict === "verified",
    added,
    alreadyHeld: total(counts) - total(added),
    // A job's result must fit one table item.
    branches: branches
      .sort((a, b) => Number(b.outcome === "diverged") - Number(a.outcome === "diverged"))
      .slice(0, 200),
    origins: defined(verdict.history).origins.slice(-20),
  };
}

function noRecords(): ImportResult["added"] {
  return { artifacts: 0, revisions: 0, executions: 0 };
}

function total({ artifacts, revisions, executions }: ImportResult["added"]): number {
  return artifacts + revisions + executions;
}

function untrusted({ signer, history }: IntactContainer): Error {
  const origin = signer.trusted ? history?.origins.find(({ trust }) => trust === "untrusted") : undefined;
  const cause = origin ? `holds history from ${quote(origin.origin)} under the key` : "is signed by the key";
  const { fingerprint } = origin ?? signer;
  return new ThreadsealError("ERR_UNTRUSTED", `The file is intact, but ${cause} ${fingerprint}, which is not trusted`, {
    details: { fingerprint },
  });
}

async function storeHistory(
  store: Store,
  caller: Caller,
  file: ByteStream,
  survey: Survey,
  trusted: ReadonlySet<PublicKey>,
): Promise<ImportResult["added"]> {
  const { packageId, logs } = survey.history;
  const { origin } = defined(logs.at(-1)).seal;
  const added = noRecords();
  let position = -1;
  let evidence: EvidenceWriter | undefined;
  let batch = { records: [] as NewRecord[], writes: 0, characters: 0 };

  async function commitEvidence(): Promise<void> {
    await evidence?.commit(caller, trustIn(defined(logs[position]), survey.read, trusted) !== "untrusted");
  }

  async function commitBatch(): Promise<void> {
    const { records } = batch;
    batch = { records: [], writes: 0, characters: 0 };
    const { receipts } = await commitRecords(store, caller, { packageId, records });
    for (const [i, { record }] of records.entries()) if (receipts[i]?.created) added[`${record.kind}s`] += 1;
  }

  await readContainer(file, {
    async log() {
      await commitEvidence();
      const surveyed = defined(survey.logs[++position]);
      evidence = surveyed.digest ? new EvidenceWriter(store, packageId, surveyed) : undefined;
    },
    line: (line, _, tree) => evidence?.add(line, tree),
    logsEnd: commitEvidence,
    // A batch commits only when the next record arrives, by which time its last blob has been stored.
    async record(record, index) {
      if (batch.writes + writesFor(record) > WRITES_PER_COMMIT || batch.characters > BATCH_CHARACTERS)
        await commitBatch();
      batch.records.push({ record, source: { origin, index } });
      batch.writes += writesFor(record);
      batch.characters += record.content.length;
    },
    async blob({ sha256, size }, data) {
      const key = blobKey.bytes(packageId, sha256);
      if ((await store.blobs.size(key)) === size) return;
      await store.blobs.put(
        key,
        expectSha256(data, sha256, () => damaged("The file changed during the import")),
      );
    },
  });
  await commitBatch();
  return added;
}
