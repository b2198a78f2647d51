// The first pass of an import: it verifies the whole file against itself and against the store, and writes nothing.
import type { ByteStream } from "../../base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { createSha256, type Hasher, toHex } from "../../base/platform.ts";
import { unsupported } from "../../codec/frames.ts";
import type { SealedLog } from "../../codec/history-logs.ts";
import { sealLine } from "../../codec/history-parts.ts";
import { type History, type ReadResult, readContainer } from "../../codec/read-history.ts";
import { originOf } from "../../proof/seal.ts";
import type { EncodedExecution } from "../../records/execution.ts";
import { type Caller, mayUse } from "../caller.ts";
import { type HeldLog, heldLog, knownRoots } from "../excerpts.ts";
import type { Store } from "../store.ts";
import { findRecords } from "../stored-records.ts";
import { ExcerptCutter } from "./excerpt-cutter.ts";

/** One log of the file, beside what the store will hold of it when the import gets there. */
export interface SurveyedLog {
  log: SealedLog;
  held: HeldLog | undefined;
  /** The digest of the excerpt to keep; undefined if the store holds all of it. */
  digest: string | undefined;
}

export interface Survey {
  read: ReadResult;
  history: History;
  logs: SurveyedLog[];
  /** Why the store cannot take this history. It waits until trust is settled, since a forger can say anything. */
  objection: Error | undefined;
}

interface Draft extends Pick<SurveyedLog, "log" | "held"> {
  cutter: ExcerptCutter;
  hasher: Hasher;
}

export async function surveyFile(store: Store, caller: Caller, file: ByteStream): Promise<Survey> {
  let packageId = "";
  const drafts: Draft[] = [];
  const willHold = new Map<string, HeldLog | undefined>();
  let executions: Pick<EncodedExecution, "kind" | "id" | "digest">[] = [];
  let objection: Error | undefined;

  async function checkExecutions(): Promise<void> {
    const held = await findRecords(store, packageId, executions, { bodies: false });
    const clash = executions.find(({ digest }, i) => held[i] && held[i].digest !== digest);
    if (clash)
      objection ??= new ThreadsealError(
        "ERR_EXECUTION_CONFLICT",
        `The store holds the execution ${clash.id} with other content`,
      );
    executions = [];
  }

  const read = await readContainer(file, {
    async manifest(manifest) {
      packageId = manifest.packageId;
      if (!mayUse(caller, packageId))
        throw new ThreadsealError("ERR_FORBIDDEN", `You may not write to the package ${quote(packageId)}`);
    },
    async log(log) {
      const { origin, size, rootHash } = log.seal;
      const held = willHold.has(origin) ? willHold.get(origin) : await heldLog(store, packageId, origin);
      willHold.set(origin, size > (held?.size ?? 0) ? { size, rootHash } : held);
      const hasher = createSha256();
      hasher.update(`${sealLine(log.seal)}\n`);
      drafts.push({ log, held, cutter: new ExcerptCutter(held?.size ?? 0), hasher });
    },
    line(line, _, tree) {
      const { cutter, hasher } = defined(drafts.at(-1));
      for (const kept of cutter.cut(line, tree)) hasher.update(`${kept}\n`);
      return undefined;
    },
    async record({ kind, id, digest }) {
      if (kind === "execution" && executions.push({ kind, id, digest }) === 500) await checkExecutions();
    },
  });
  const { history } = read;
  if (!history)
    throw new ThreadsealError("ERR_INVALID_INPUT", `The file is a ${read.kind}; only an export imports as history`);
  if (history.scope !== "whole" || history.counts.erased > 0)
    throw unsupported("The export is partial or has erasures");
  await checkExecutions();
  objection ??= await findContradiction(store, packageId, drafts);

  const logs = drafts.map(({ log, held, hasher }) => {
    const isNew = log.seal.size > (held?.size ?? 0);
    return { log, held, digest: isNew ? toHex(hasher.digest()) : undefined };
  });
  return { read, history, logs, objection };
}

/** Each log of the file must agree with what the store knows of that log, whichever is the longer. */
async function findContradiction(
  store: Store,
  packageId: string,
  drafts: readonly Draft[],
): Promise<Error | undefined> {
  const diverged = (origin: string): Error =>
    new ThreadsealError(
      "ERR_HISTORY_DIVERGED",
      `The log ${quote(origin)} in the file contradicts what this store holds of it`,
    );
  const toLookUp = new Map<string, Draft[]>();
  for (const draft of drafts) {
    const {
      log: { seal },
      held,
      cutter,
    } = draft;
    if (cutter.lacksEntries) {
      return new ThreadsealError(
        "ERR_INVALID_INPUT",
        `The file lacks entries of ${quote(seal.origin)} after ${cutter.held}, which this store does not hold`,
      );
    }
    if (held && seal.size >= held.size && cutter.rootAtHeld !== held.rootHash) return diverged(seal.origin);
    if (seal.origin === originOf(store.id, packageId) || (held && seal.size < held.size)) {
      toLookUp
        .set(seal.origin, toLookUp.get(seal.origin) ?? [])
        .get(seal.origin)
        ?.push(draft);
    }
  }
  for (const [origin, older] of toLookUp) {
    const roots = await knownRoots(
      store,
      packageId,
      origin,
      older.map(({ log }) => log.seal.size),
    );
    if (older.some(({ log: { seal } }) => roots.get(seal.size) !== seal.rootHash)) return diverged(origin);
  }
  return undefined;
}
