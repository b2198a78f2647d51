import type * as z from "zod";
import { mapBounded } from "../../base/async.ts";
import { type ErrorCode, hasCode, ThreadsealError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { PIECE_LIST_SCHEMA, REQUEST_SCHEMA, RESPONSE_SCHEMA } from "../../calls/call.ts";
import { contentValue } from "../../records/content.ts";
import { DiffBudget, type Difference, diffJson, diffReferences } from "../../records/diff.ts";
import { canonicalParameters, type ExecutionContent, type replayInput } from "../../records/execution.ts";
import type { Reference } from "../../records/fields.ts";
import { childPath } from "../../records/json.ts";
import type { RecordKind } from "../../records/record.ts";
import type { Caller } from "../core/caller.ts";
import { checkRecord } from "../core/check-against-log.ts";
import { entryAt, entryOf, logSize, readLogLines } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { findRecord, findRecords, loadRecord, notFound, type StoredRecord } from "../core/stored-records.ts";
import { blobFault, tooMuchToRehash } from "../reading/artifacts.ts";
import { diffArtifacts } from "../reading/diff-revisions.ts";
import { SealedTree } from "../sealing/sealed-tree.ts";
import { lastSeal } from "../sealing/sealing.ts";
import { untrustedSourceOf } from "./custody.ts";
import type { ReplayResult } from "./results.ts";

export type Submitted = z.infer<typeof replayInput>;

/**
 * Holds a run against the record of an execution. First the record itself must stand: the execution,
 * its revision, inputs and outputs are rehashed and proved to be in the log. A failure lists what differs.
 * `onBlob` is told of the bytes to rehash before each blob is read; by default it refuses more than a request has time for.
 */
export async function replayExecution(
  store: Store,
  caller: Caller,
  executionId: string,
  submitted: Submitted,
  onBlob: (bytesSoFar: number) => void = refuseLongRehash,
): Promise<ReplayResult> {
  canonicalParameters(submitted.parameters);
  const stored = await findRecord(store, caller, "execution", executionId);
  const { recorded, sealed, erased } = await checkEvidence(store, stored, onBlob).catch((error: unknown) => {
    if (!hasCode(error, "ERR_STORE_DAMAGED")) throw error;
    throw failure("ERR_EXECUTION_REPLAY_MISMATCH", [{ path: "execution", change: "damaged", note: error.message }]);
  });

  const budget = new DiffBudget();
  const lists = (field: "inputArtifacts" | "outputArtifacts") =>
    diffLists(store, recorded, field, submitted[field], budget);
  const given = [
    ...diffJson(recorded.promptHash, submitted.promptHash, "promptHash", budget),
    ...diffJson(recorded.parameters, submitted.parameters, "parameters", budget),
    ...(await lists("inputArtifacts")),
  ];
  const givenDiffers = given.length > 0 || budget.truncated;
  const produced = [
    ...diffJson(recorded.status, submitted.status, "status", budget),
    ...(await lists("outputArtifacts")),
  ];
  if (givenDiffers) throw failure("ERR_EXECUTION_NON_DETERMINISTIC", [...given, ...produced]);
  if (produced.length > 0 || budget.truncated) throw failure("ERR_EXECUTION_REPLAY_MISMATCH", produced);
  const { source } = (await entryAt(store.table, stored.packageId, stored.index)) ?? {};
  const untrustedSource = await untrustedSourceOf(store, stored.packageId, source);
  return { executionId, verified: true, resultHash: recorded.resultHash, sealed, erased, untrustedSource };
}

function refuseLongRehash(bytes: number): void {
  if (bytes > LIMITS.rehashBytes) throw tooMuchToRehash("replay this execution as a job, with POST /replays");
}

function failure(code: ErrorCode, differences: Difference[]): ThreadsealError {
  const named = differences
    .slice(0, 5)
    .map(({ path, change, note }) => (change === "damaged" ? `${path}: ${note}` : `${path.slice(0, 200)} ${change}`));
  const more = differences.length > named.length ? `; and ${differences.length - named.length} more` : "";
  const details = { differences: differences.slice(0, LIMITS.differences) };
  return new ThreadsealError(code, `The replay differs from the record: ${named.join("; ")}${more}`, { details });
}

async function diffLists(
  store: Store,
  recorded: ExecutionContent,
  field: "inputArtifacts" | "outputArtifacts",
  submitted: readonly Reference[],
  budget: DiffBudget,
): Promise<Difference[]> {
  const changes = diffReferences(recorded[field], submitted).slice(0, LIMITS.differences);
  const differences: Difference[] = [];
  for (const { role, before, after } of changes)
    budget.add(differences, childPath(field, role), before ?? undefined, after ?? undefined);
  // Where the submitted artifact is stored too, the fields inside it say more than its hash does.
  const inside = await diffArtifacts(store, { before: recorded.packageId, after: recorded.packageId }, changes, budget);
  return differences.flatMap((difference, i) =>
    inside[i]?.length
      ? inside[i].map((inner) => ({ ...inner, path: `${difference.path}.${inner.path}` }))
      : [difference],
  );
}

interface Evidence {
  path: string;
  kind: RecordKind;
  id: string;
}

async function checkEvidence(
  store: Store,
  execution: StoredRecord<"execution">,
  onBlob: (bytesSoFar: number) => void,
): Promise<{ recorded: ExecutionContent; sealed: boolean; erased: string[] }> {
  const { packageId } = execution;
  const { value: recorded } = await loadRecord(store, execution);
  const artifacts = (field: "inputArtifacts" | "outputArtifacts"): Evidence[] =>
    recorded[field].map(({ role, bundleHash }) => ({ path: childPath(field, role), kind: "artifact", id: bundleHash }));
  const evidence: Evidence[] = [
    { path: "execution", kind: "execution", id: execution.id },
    { path: "revisionHash", kind: "revision", id: recorded.revisionHash },
    ...artifacts("inputArtifacts"),
    ...artifacts("outputArtifacts"),
  ];
  const seal = (await lastSeal(store, packageId))?.seal;
  const [faults, erased] = [[] as Difference[], [] as string[]];
  let [sealed, rehashed] = [true, 0];

  const pieces = new Set<string>();
  // A recorded call's body is in pieces, which join the evidence as they are met.
  function addPieces(path: string, content: string): void {
    rehashed += content.length;
    onBlob(rehashed);
    for (const { bundleHash: id } of piecesNamedIn(content)) {
      if (!pieces.has(id))
        evidence.push({ path: `${path.replace(/ piece \w+$/, "")} piece ${id}`, kind: "artifact", id });
      pieces.add(id);
    }
  }

  while (evidence.length > 0) {
    const slice = evidence.splice(0, 500);
    const found = await findRecords(store, packageId, slice);
    const records = slice.map(({ path, kind, id }, i) => {
      const record = found[i];
      if (record) return { path, record };
      throw notFound(kind, id, packageId, {
        differences: [{ path, change: "damaged", note: `The ${kind} ${id} is missing from the store` }],
      });
    });
    const covered = records.map(({ record }) => record.index).filter((index) => isIndex(index, seal?.size ?? 0));
    const proven = seal ? await new SealedTree(store, packageId, seal).provenLines(covered) : new Map<number, string>();
    sealed &&= covered.length === records.length;
    const size = sealed ? 0 : await logSize(store.table, packageId);
    await mapBounded(records, 8, async ({ path, record }) => {
      const { index, kind, id } = record;
      const line =
        proven.get(index) ??
        (isIndex(index, size) ? (await readLogLines(store.table, packageId, index, index + 1))[0]?.line : undefined);
      const checked = await checkRecord(
        store,
        packageId,
        record,
        line === undefined ? undefined : entryOf(packageId, { index, line }),
      );
      if (checked.fault === undefined && checked.blob) {
        rehashed += checked.blob.size;
        onBlob(rehashed);
      }
      if (checked.fault === undefined && kind === "artifact" && checked.content) addPieces(path, checked.content);
      if (record.erased) erased.push(path);
      const fault = checked.fault ?? (checked.blob && (await blobFault(store, packageId, checked.blob)));
      if (fault) faults.push({ path, change: "damaged", note: `The ${kind} ${id} ${fault}` });
    });
  }
  if (faults.length === 0) return { recorded, sealed, erased: erased.slice(0, LIMITS.differences) };
  const inInputs = faults.some(({ path }) => path.startsWith("inputArtifacts"));
  throw failure(inInputs ? "ERR_EXECUTION_NON_DETERMINISTIC" : "ERR_EXECUTION_REPLAY_MISMATCH", faults);
}

/** Any other artifact's references need not exist. Content ends with its schema, so those need no parsing. */
function piecesNamedIn(content: string): Reference[] {
  const hasPieces = [REQUEST_SCHEMA, RESPONSE_SCHEMA, PIECE_LIST_SCHEMA].some((schema) =>
    content.endsWith(`"schema":"${schema}"}`),
  );
  return hasPieces ? contentValue("artifact", content).references : [];
}

function isIndex(index: number, size: number): boolean {
  return Number.isInteger(index) && index >= 0 && index < size;
}
