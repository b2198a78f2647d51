// The use cases that write: each encodes its input and hands it to `commitRecords`.
import { randomUUID } from "node:crypto";
import type * as z from "zod";
import { fromBase64Field } from "../../base/bytes.ts";
import { defined, ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import {
  type ArtifactReceipt,
  type artifactInput,
  BLOB_SCHEMA,
  encodeArtifact,
  encodeBlobArtifact,
} from "../../records/artifact.ts";
import type {
  BatchReference,
  BatchResult,
  batchInput,
  inlineBlob,
  StepsResult,
  stepsInput,
} from "../../records/batch.ts";
import type { Branch, BranchInput } from "../../records/branch.ts";
import { type Execution, encodeExecution, type executionInput, uuidOf } from "../../records/execution.ts";
import type { Reference } from "../../records/fields.ts";
import {
  type EncodedRevision,
  encodeRevision,
  presentRevision,
  type Revision,
  type RevisionInput,
} from "../../records/revision.ts";
import type { Caller } from "../core/caller.ts";
import { commitRecords, type NewRecord, type Receipt } from "../core/commit.ts";
import type { Store } from "../core/store.ts";

async function commitOne(store: Store, caller: Caller, addition: NewRecord): Promise<Receipt> {
  const { receipts } = await commitRecords(store, caller, {
    packageId: addition.record.packageId,
    records: [addition],
  });
  return defined(receipts[0]);
}

function artifactReceipt({ record }: NewRecord, { localId, createdAt }: Receipt): ArtifactReceipt {
  return { id: String(localId), bundleHash: record.id, createdAt };
}

export function jsonArtifact(input: z.infer<typeof artifactInput>): NewRecord {
  if (input.schema === BLOB_SCHEMA) {
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `schema: ${BLOB_SCHEMA} is reserved for blobs; send the bytes to /blobs`,
    );
  }
  return { record: encodeArtifact(input) };
}

export function blobArtifact(packageId: string, { mediaType, base64 }: z.infer<typeof inlineBlob>): NewRecord {
  const data = fromBase64Field(base64, "base64");
  const sha256 = sha256Hex(data);
  return { record: encodeBlobArtifact(packageId, { sha256, size: data.length, mediaType }), bytes: { sha256, data } };
}

export async function captureArtifact(store: Store, caller: Caller, artifact: NewRecord): Promise<ArtifactReceipt> {
  return artifactReceipt(artifact, await commitOne(store, caller, artifact));
}

export async function createRevision(store: Store, caller: Caller, input: RevisionInput): Promise<Revision> {
  const record = encodeRevision(input);
  return presentRevision(record.id, record.value, (await commitOne(store, caller, { record })).createdAt);
}

/**
 * An idempotency key determines the execution's id, so the record is its own proof of having been
 * written: no second item is needed, and the key never expires.
 */
export function newExecutionId(store: Store, packageId: string, idempotencyKey: string | undefined): string {
  return idempotencyKey === undefined ? randomUUID() : uuidOf([store.id, packageId, idempotencyKey]);
}

export async function recordExecution(
  store: Store,
  caller: Caller,
  input: z.infer<typeof executionInput>,
  idempotencyKey?: string,
): Promise<Execution> {
  const record = encodeExecution(input, newExecutionId(store, input.packageId, idempotencyKey));
  const { createdAt } = await commitOne(store, caller, { record, hasRandomId: idempotencyKey === undefined });
  return { createdAt, ...record.value };
}

export async function moveBranch(
  store: Store,
  caller: Caller,
  { packageId, name, revisionHash, expected }: BranchInput,
): Promise<Branch> {
  const move = { name, to: revisionHash, expected: [expected] };
  return defined((await commitRecords(store, caller, { packageId, records: [], move })).branch);
}

type Step = z.infer<typeof stepsInput>["steps"][number];

interface EncodedStep {
  records: NewRecord[];
  revision?: EncodedRevision;
  /** `receipts` are those of its `records`. */
  present(receipts: Receipt[]): Omit<BatchResult, "branch">;
}

function revisionFor(part: { revisionHash?: string }, revision: EncodedRevision | undefined): string {
  const revisionHash = part.revisionHash ?? revision?.id;
  if (revisionHash) return revisionHash;
  throw new ThreadsealError("ERR_INVALID_INPUT", "revisionHash is required in a batch that has no revision");
}

/** `previous` is the parent of a revision that does not say. */
function encodeStep(store: Store, packageId: string, input: Step, previous?: string): EncodedStep {
  const artifacts = (input.artifacts ?? []).map(({ blob, schema, ...rest }, i) =>
    within(`artifacts[${i}]`, () =>
      blob
        ? blobArtifact(packageId, blob)
        : jsonArtifact({ ...rest, schema: defined(schema), identity: { packageId } }),
    ),
  );
  const resolve = (list: BatchReference[], field: string): Reference[] =>
    list.map(({ role, bundleHash, artifact = 0 }, i) => {
      const resolved = bundleHash ?? artifacts[artifact]?.record.id;
      if (resolved) return { bundleHash: resolved, role };
      throw new ThreadsealError(
        "ERR_INVALID_INPUT",
        `${field}[${i}].artifact is ${artifact}, but the batch has ${artifacts.length} artifacts`,
      );
    });
  const { revision: newRevision, execution: newExecution, idempotencyKey } = input;
  const revision =
    newRevision &&
    within("revision", () =>
      encodeRevision({
        parentRevisionHash: previous,
        ...newRevision,
        packageId,
        artifacts: resolve(newRevision.artifacts, "artifacts"),
      }),
    );
  const execution =
    newExecution &&
    within("execution", () => {
      const inputArtifacts = resolve(newExecution.inputArtifacts, "inputArtifacts");
      const outputArtifacts = resolve(newExecution.outputArtifacts, "outputArtifacts");
      const whole = {
        ...newExecution,
        packageId,
        revisionHash: revisionFor(newExecution, revision),
        inputArtifacts,
        outputArtifacts,
      };
      return encodeExecution(whole, newExecutionId(store, packageId, idempotencyKey));
    });
  return {
    records: [...artifacts, ...[revision, execution].flatMap((record) => (record ? [{ record }] : []))],
    revision,
    present(receipts) {
      const receipt = (position: number): Receipt => defined(receipts.at(position));
      return {
        artifacts: artifacts.map((artifact, i) => artifactReceipt(artifact, receipt(i))),
        revision: revision && presentRevision(revision.id, revision.value, receipt(artifacts.length).createdAt),
        execution: execution && { ...execution.value, createdAt: receipt(-1).createdAt },
      };
    },
  };
}

export async function commitBatch(
  store: Store,
  caller: Caller,
  { packageId, branch, ...step }: z.infer<typeof batchInput>,
  idempotencyKey?: string,
): Promise<BatchResult> {
  const { records, revision, present } = encodeStep(store, packageId, { ...step, idempotencyKey });
  const move = branch && {
    name: branch.name,
    to: within("branch", () => revisionFor(branch, revision)),
    expected: branch.expected === undefined ? [revision?.value.parentRevisionHash ?? null, null] : [branch.expected],
  };
  const committed = await commitRecords(store, caller, { packageId, records, move });
  return { ...present(committed.receipts), branch: committed.branch };
}

/** `requestKey` gives a key to each step that has none of its own. */
export async function commitSteps(
  store: Store,
  caller: Caller,
  { packageId, steps, branch }: z.infer<typeof stepsInput>,
  requestKey?: string,
): Promise<StepsResult> {
  const [revisions, keys] = [[] as EncodedRevision[], new Set<string | undefined>()];
  const encoded = steps.map(({ idempotencyKey: own, ...step }, i) =>
    within(`steps[${i}]`, () => {
      if (own !== undefined && keys.has(own))
        throw new ThreadsealError("ERR_INVALID_INPUT", "idempotencyKey is that of an earlier step");
      keys.add(own);
      // No key that a caller gives holds a line break, so none can be taken for one of these.
      const idempotencyKey = own ?? (requestKey && `${requestKey}\n${i}`);
      const result = encodeStep(store, packageId, { ...step, idempotencyKey }, revisions.at(-1)?.id);
      if (result.revision) revisions.push(result.revision);
      return result;
    }),
  );
  const [first, last] = [revisions[0], revisions.at(-1)];
  if (branch && !last) throw new ThreadsealError("ERR_INVALID_INPUT", "branch needs a step that has a revision");
  // An earlier request, whose answer was lost, may have held only the first of these steps.
  const usual = [first?.value.parentRevisionHash ?? null, null, ...revisions.map(({ id }) => id)];
  const move = branch &&
    last && { name: branch.name, to: last.id, expected: branch.expected === undefined ? usual : [branch.expected] };
  const committed = await commitRecords(store, caller, {
    packageId,
    records: encoded.flatMap(({ records }) => records),
    move,
  });
  return {
    steps: encoded.map(({ records, present }) => present(committed.receipts.splice(0, records.length))),
    branch: committed.branch,
  };
}

/** Puts the name of a part of the batch before the field that an error names. */
function within<T>(part: string, encode: () => T): T {
  try {
    return encode();
  } catch (error) {
    throw error instanceof ThreadsealError ? new ThreadsealError(error.code, `${part}: ${error.message}`) : error;
  }
}
