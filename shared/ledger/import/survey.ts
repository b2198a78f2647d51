// The first pass of an import: it verifies the whole file against itself and against the store, and writes nothing.
import { slices } from "../../base/async.ts";
import type { ByteStream } from "../../base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { type History, type ReadResult, readContainer } from "../../codec/history/read-history.ts";
import { originOf } from "../../proof/seal.ts";
import type { EncodedExecution } from "../../records/execution.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import { appliedLog, type HeldLog, heldLog, knownRoots } from "../core/excerpts.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import { type LogPlan, LogSurvey } from "./log-survey.ts";

export interface Survey {
  read: ReadResult;
  history: History;
  plans: LogPlan[];
  /** Why the store cannot take this history. It waits until trust is settled, since a forger can say anything. */
  objection: Error | undefined;
}

export async function surveyFile(store: Store, caller: Caller, file: ByteStream): Promise<Survey> {
  let packageId = "";
  const [surveys, plans, willHold] = [[] as LogSurvey[], [] as LogPlan[], new Map<string, HeldLog>()];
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

  async function closeLog(): Promise<void> {
    const plan = surveys.at(-1)?.plan();
    if (plan && plans.push(plan)) willHold.set(plan.log.seal.origin, plan.after);
  }

  const read = await readContainer(file, {
    async manifest(manifest) {
      packageId = manifest.packageId;
      if (!mayUse(caller, packageId))
        throw new ThreadsealError("ERR_FORBIDDEN", `You may not write to the package ${quote(packageId)}`);
    },
    async log(log) {
      await closeLog();
      surveys.push(
        new LogSurvey(log, willHold.get(log.seal.origin) ?? (await heldLog(store, packageId, log.seal.origin))),
      );
    },
    line: (line, _, tree) => void defined(surveys.at(-1)).add(line, tree),
    logsEnd: closeLog,
    async record({ kind, id, digest }) {
      if (kind === "execution" && executions.push({ kind, id, digest }) === 500) await checkExecutions();
    },
  });
  const { history } = read;
  if (!history)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `The file is a ${read.info.kind}; only an export imports as history`,
    );
  await checkExecutions();
  objection ??= (await findContradiction(store, packageId, surveys)) ?? (await findMissingBase(store, history));
  return { read, history, plans, objection };
}

/** Each log of the file must agree with what the store knows of that log, as far as both can tell. */
async function findContradiction(
  store: Store,
  packageId: string,
  surveys: readonly LogSurvey[],
): Promise<Error | undefined> {
  const diverged = (origin: string): Error =>
    new ThreadsealError(
      "ERR_HISTORY_DIVERGED",
      `The log ${quote(origin)} in the file contradicts what this store holds of it`,
    );
  const own = originOf(store.id, packageId);
  const toLookUp = new Map<string, { size: number; rootHash: string }[]>();
  for (const survey of surveys) {
    const {
      log: { seal },
      held,
    } = survey;
    const claim = seal.origin === own ? seal : survey.shared();
    if (survey.contradicts) return diverged(seal.origin);
    if (claim.size === 0) continue;
    if (seal.origin === own || claim.size < held.size)
      toLookUp.set(seal.origin, [...(toLookUp.get(seal.origin) ?? []), claim]);
    else if (claim.rootHash !== held.rootHash) return diverged(seal.origin);
  }
  for (const [origin, claims] of toLookUp) {
    const roots = await knownRoots(
      store,
      packageId,
      origin,
      claims.map(({ size }) => size),
    );
    // A size with no root lies in a part that this same file brings, and so cannot contradict the store.
    if (claims.some(({ size, rootHash }) => (origin === own || roots.has(size)) && roots.get(size) !== rootHash))
      return diverged(origin);
  }
  return undefined;
}

async function findMissingBase(
  store: Store,
  { packageId, base = 0, logs, leansOn }: History,
): Promise<Error | undefined> {
  const { origin } = defined(logs.at(-1)).seal;
  if (origin === originOf(store.id, packageId)) return undefined;
  const { size } = await appliedLog(store, packageId, origin);
  if (size < base) {
    return new ThreadsealError(
      "ERR_MISSING_BASE",
      `The file adds to ${quote(origin)} from entry ${base}, but this store has imported ${size} of its entries; import the earlier export first`,
    );
  }
  for (const slice of slices([...leansOn.values()], 500)) {
    const found = await findRecords(store, packageId, slice, { bodies: false });
    const missing = slice.find((_, i) => found[i]?.packageId !== packageId);
    if (missing)
      return new ThreadsealError(
        "ERR_MISSING_BASE",
        `The file needs the ${missing.kind} ${missing.id}, which neither it nor this store holds`,
      );
  }
  return undefined;
}
