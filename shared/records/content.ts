// The way back from a record's content to its value.
import * as z from "zod";
import { ThreadsealError } from "../base/errors.ts";
import {
  artifactInput,
  BLOB_SCHEMA,
  type Bundle,
  blobInfo,
  type EncodedArtifact,
  encodeArtifact,
  encodeBlobArtifact,
} from "./artifact.ts";
import {
  type EncodedExecution,
  type ExecutionContent,
  encodeExecution,
  executionInput,
  normalizeExecutionId,
} from "./execution.ts";
import { uuid, validate } from "./fields.ts";
import { type Json, parseJson } from "./json.ts";
import type { RecordKind } from "./record.ts";
import { knowingDigest } from "./record.ts";
import { type EncodedRevision, encodeRevision, type RevisionContent, revisionInput } from "./revision.ts";

export type EncodedRecord = EncodedArtifact | EncodedRevision | EncodedExecution;

export interface RecordValues {
  artifact: Bundle;
  revision: RevisionContent;
  execution: ExecutionContent;
}

/** The value of content that a store encoded itself, and whose digest has been checked. */
export function contentValue<Kind extends RecordKind>(kind: Kind, content: string): RecordValues[Kind] {
  const { schema: _, ...fields } = parseJson(content) as Record<string, Json>;
  return (kind === "artifact" ? fields.payload : fields) as RecordValues[Kind];
}

const wrappedArtifact = z.object({ payload: artifactInput });
const identifiedExecution = executionInput.extend({ executionId: uuid });

/** Decodes content from elsewhere, accepting only what encoding its value would have given. `digest` is its SHA-256. */
export function decodeRecord(kind: RecordKind, content: string, digest: string): EncodedRecord {
  const record = knowingDigest({ content, digest }, () => encodeAgain(kind, parseJson(content, "it")));
  if (record.content !== content) throw new ThreadsealError("ERR_INVALID_INPUT", "it is not in canonical form");
  return record;
}

function encodeAgain(kind: RecordKind, parsed: Json): EncodedRecord {
  if (kind === "revision") return encodeRevision(validate(revisionInput, parsed, "it"));
  if (kind === "execution") {
    const input = validate(identifiedExecution, parsed, "it");
    return encodeExecution(input, normalizeExecutionId(input.executionId));
  }
  const input = validate(wrappedArtifact, parsed, "it").payload;
  if (input.schema !== BLOB_SCHEMA) return encodeArtifact(input);
  return encodeBlobArtifact(input.identity.packageId, validate(blobInfo, input.payload, "payload"));
}

/** The records that must be in the package before this one. An artifact's references need not be. */
export function dependenciesOf(
  record: { [Kind in RecordKind]: { kind: Kind; value: RecordValues[Kind] } }[RecordKind],
): { revision: string | null; artifacts: string[] } {
  if (record.kind === "artifact") return { revision: null, artifacts: [] };
  const [revision, references] =
    record.kind === "revision"
      ? [record.value.parentRevisionHash, record.value.artifacts]
      : [record.value.revisionHash, record.value.inputArtifacts.concat(record.value.outputArtifacts)];
  return { revision, artifacts: references.map(({ bundleHash }) => bundleHash) };
}
