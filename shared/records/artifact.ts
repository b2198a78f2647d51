import * as z from "zod";
import { anyJson, count, hash, packageName, references, text } from "./fields.ts";
import { type Encoded, encodeContent, userJson } from "./record.ts";

export const artifactInput = z.object({
  schema: text,
  identity: z.object({ packageId: packageName, revisionId: text.nullish(), revisionHash: hash.nullish() }),
  payload: anyJson.optional(),
  references: references.optional(),
});
export type ArtifactInput = z.input<typeof artifactInput>;

export const bundle = z
  .object({
    schema: text,
    identity: z.object({ packageId: packageName, revisionId: text.nullable(), revisionHash: hash.nullable() }),
    payload: anyJson.optional(),
    references,
  })
  .meta({ id: "Bundle" });
export type Bundle = z.infer<typeof bundle>;

export const artifactReceipt = z
  .object({ id: text, bundleHash: hash, createdAt: text })
  .meta({ id: "ArtifactReceipt" });
export type ArtifactReceipt = z.infer<typeof artifactReceipt>;

export const artifact = artifactReceipt.extend({ artifactBundle: bundle }).meta({ id: "Artifact" });
export type Artifact = z.infer<typeof artifact>;

export type EncodedArtifact = Encoded<"artifact", Bundle>;

export function encodeArtifact(input: z.infer<typeof artifactInput>): EncodedArtifact {
  const { schema, payload, references = [] } = input;
  const { packageId, revisionId = null, revisionHash = null } = input.identity;
  const identity = { packageId, revisionId, revisionHash };
  const value: Bundle = { schema, identity, payload, references };
  const checked = payload === undefined ? undefined : userJson(payload, "payload", "E_ARTIFACT_VALIDATION");
  // Shadow Threads hashes the whole bundle under `payload`, so schema and identity appear twice.
  const { content, digest } = encodeContent("artifact", {
    identity,
    payload: { identity, payload: checked, references, schema },
    schema,
  });
  return { kind: "artifact", packageId, id: digest, content, digest, value };
}

/** The schema of an artifact that stands for exact bytes. */
export const BLOB_SCHEMA = "threadseal.blob.v1";

export const mediaType = z
  .string()
  .max(255, "must be at most 255 characters long")
  .regex(/^[\w!#$&^.+-]+\/[\w!#$&^.+-]+(?: *;[ -~]*)?$/, "must be a media type, such as image/png");

export const blobInfo = z.object({ sha256: hash, size: count, mediaType });
export type BlobInfo = z.infer<typeof blobInfo>;

export function encodeBlobArtifact(packageId: string, { sha256, size, mediaType }: BlobInfo): EncodedArtifact {
  return encodeArtifact({ schema: BLOB_SCHEMA, identity: { packageId }, payload: { sha256, size, mediaType } });
}

/** What a blob artifact says of its bytes; undefined for a JSON artifact. */
export function blobInfoOf({ schema, payload }: Bundle): BlobInfo | undefined {
  return schema === BLOB_SCHEMA ? (payload as BlobInfo) : undefined;
}
