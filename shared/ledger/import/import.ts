import { type ByteStream, counted } from "../../base/bytes.ts";
import { defined } from "../../base/errors.ts";
import { judge, trustIn, untrusted } from "../../codec/history/judge.ts";
import { type History, type HistoryVisitor, readContainer } from "../../codec/history/read-history.ts";
import { keysFor, type PublicKey } from "../../proof/keys.ts";
import { originOf } from "../../proof/seal.ts";
import { parseEntry } from "../../records/entry.ts";
import { removedKeys, trustedKeys } from "../access/trust.ts";
import { logWithdrawals } from "../access/vouching.ts";
import { keepAnchors } from "../anchoring/carried-anchors.ts";
import type { Caller } from "../core/caller.ts";
import { appliedLog } from "../core/excerpts.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { EvidenceWriter } from "./evidence-writer.ts";
import { type MergePosition, mergeBranches } from "./merge-branches.ts";
import { RecordWriter, type WriterPosition } from "./record-writer.ts";
import { noteErasures } from "./replicas.ts";
import type { ImportResult } from "./results.ts";
import { type Survey, surveyFile } from "./survey.ts";

export interface ImportOptions {
  /** Keys to trust for this import, beside the store's. */
  trust: PublicKey[];
  allowUntrusted: boolean;
}

/** A file that gives the same bytes each time that it is read. */
export interface PinnedFile {
  size?: number;
  read(): Promise<ByteStream>;
}

/** What the first pass settled, and what the second has stored. The source logs are in by then. */
export interface ImportPosition extends Pick<ImportResult, "packageId" | "trusted" | "origins"> {
  /** The exporter's. */
  origin: string;
  /** The index in the exporter's log from which records are still to be stored. */
  next: number;
  records?: WriterPosition;
  branches?: MergePosition;
}

/**
 * Verifies a whole export, and only then stores it: the source logs first, then the records in their
 * log's order, then the branches. So an interrupted import leaves nothing dangling, and running it again resumes.
 */
export async function importContainer(
  store: Store,
  caller: Caller,
  file: PinnedFile,
  options: ImportOptions,
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const read = async (phase: string): Promise<ByteStream> =>
    counted(await file.read(), (done) => turn.report({ phase, done, total: file.size, unit: "bytes" }));
  const { position, survey, evidence } = turn.position
    ? { position: turn.position, survey: undefined, evidence: {} }
    : await admit(store, caller, await read("Verifying"), options);
  const { packageId, trusted, origins } = position;
  const records = new RecordWriter(store, caller, packageId, position.records, turn.retryingSince);
  // The survey has shown that the store's own export is a prefix of its own log.
  const isOwn = position.origin === originOf(store.id, packageId);
  const applied = isOwn ? 0 : (await appliedLog(store, packageId, position.origin)).size;
  const history = isOwn
    ? defined(survey).history
    : await storeHistory(await read("Importing"), evidence, records, applied, { ...turn, position });
  const stored = { ...position, next: Number.MAX_SAFE_INTEGER, records: records.position };
  if (!isOwn) await Promise.all([noteErasures(store, history), keepAnchors(store, history)]);
  const merging = {
    ...turn,
    position: position.branches,
    save: (branches?: MergePosition) => turn.save({ ...stored, branches }),
  };
  return {
    packageId,
    trusted,
    added: records.added,
    alreadyHeld: total(history.counts) - total(records.added),
    branches: isOwn ? [] : await mergeBranches(store, caller, history, merging),
    origins,
  };
}

function total({ artifacts, revisions, executions }: ImportResult["added"]): number {
  return artifacts + revisions + executions;
}

/** The first pass. It throws unless the store takes the file, and gives the visitor that stores the source logs. */
async function admit(
  store: Store,
  caller: Caller,
  file: ByteStream,
  options: ImportOptions,
): Promise<{ position: ImportPosition; survey: Survey; evidence: HistoryVisitor }> {
  const survey = await surveyFile(store, caller, file);
  const { packageId, logs } = survey.history;
  const keys = new Set([...keysFor(packageId, await trustedKeys(store)), ...options.trust]);
  const [removed, own] = [await removedKeys(store), originOf(store.id, packageId)];
  // Another store's word does not bring back a key that was removed here. Our own log is checked against what we hold.
  for (const log of logs) log.vouched &&= !removed.has(log.seal.publicKey) || log.seal.origin === own;
  const verdict = judge(survey.read, keys);
  if (verdict.verdict !== "verified" && !options.allowUntrusted) throw untrusted(verdict);
  if (survey.objection) throw survey.objection;
  const coming = survey.plans.flatMap(({ excerpt, log }) => (excerpt ? log.seal.publicKey : []));
  await logWithdrawals(store, packageId, coming);

  let [logNumber, writer]: [number, EvidenceWriter | undefined] = [-1, undefined];
  async function commitEvidence(): Promise<void> {
    await writer?.commit(caller, trustIn(defined(logs[logNumber]), survey.read, keys) !== "untrusted");
  }
  const evidence: HistoryVisitor = {
    async log() {
      await commitEvidence();
      const plan = defined(survey.plans[++logNumber]);
      writer = plan.excerpt && new EvidenceWriter(store, packageId, plan);
    },
    line: (line, _, tree) => writer?.add(line, tree),
    logsEnd: commitEvidence,
  };
  // A job's result must fit one table item.
  const [origins, { origin }] = [defined(verdict.history).origins.slice(-20), defined(logs.at(-1)).seal];
  return {
    position: { packageId, trusted: verdict.verdict === "verified", origins, origin, next: 0 },
    survey,
    evidence,
  };
}

/** The second pass. It reads past what an earlier turn stored, since each record is checked against those before it. */
async function storeHistory(
  file: ByteStream,
  evidence: HistoryVisitor,
  records: RecordWriter,
  applied: number,
  turn: Turn<ImportPosition> & { position: ImportPosition },
): Promise<History> {
  const { origin, next } = turn.position;
  /** What the exporter has stored again since its log was last imported. */
  const restored = new Set<string>();
  let [isStored, hasWorked] = [true, false];
  let stop: { error: unknown } | undefined;
  // A scan goes on to the file's end after its visitor fails, which is of no use for a file that has verified.
  const stopping = (error: unknown): never => {
    stop = { error };
    throw error;
  };
  const untilStopped = counted(file, () => stop && stopping(stop.error));

  async function add(index: number, work: () => Promise<void>): Promise<void> {
    isStored = index < next;
    if (isStored) return;
    if (hasWorked && turn.isDue()) {
      await records.flush();
      await turn.save({ ...turn.position, next: index, records: records.position });
    }
    hasWorked = true;
    await work();
  }

  const { history } = await readContainer(untilStopped, {
    ...evidence,
    line(line, log, tree) {
      const entry =
        log.role === "exporter" && tree.size > applied && line.includes('"kind":"restored"')
          ? parseEntry(line)
          : undefined;
      if (entry?.kind === "restored") restored.add(entry.id);
      return evidence.line?.(line, log, tree);
    },
    record: (record, index, time) =>
      add(index, () => records.addRecord(record, { origin, index }, time, restored.has(record.id))).catch(stopping),
    blob: async (info, data) => (isStored ? undefined : records.addBlob(info, data).catch(stopping)),
    erased(id, index, { reason, mayReturn, index: erasedAt }) {
      const erasure = { reason, mayReturn: mayReturn || undefined, source: { origin, index: erasedAt } };
      return add(index, () => records.addErased(id, { origin, index }, erasure)).catch(stopping);
    },
  }).finally(() => records.settle());
  await records.flush();
  return defined(history);
}
