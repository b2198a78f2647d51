import * as z from "zod";
import { hash, inReferenceOrder, packageName, references, text, time } from "./fields.ts";
import { type Encoded, encodeContent } from "./record.ts";
import { toUtc } from "./time.ts";

const summary = {
  author: text,
  message: text,
  createdBy: text,
  timestamp: time,
  source: z.enum(["human", "ai", "migration", "system"]),
};

export const revisionInput = z.object({
  packageId: packageName,
  parentRevisionHash: hash.nullish(),
  artifacts: references.min(1, "must name at least one artifact"),
  metadata: z.object({ ...summary, tags: z.array(text).optional() }),
});
export type RevisionInput = z.input<typeof revisionInput>;

const revisionContent = z.object({
  packageId: packageName,
  parentRevisionHash: hash.nullable(),
  artifacts: references,
  metadata: z.object({ ...summary, tags: z.array(text) }),
});
export type RevisionContent = z.infer<typeof revisionContent>;

export const revision = revisionContent
  .extend({ revisionHash: hash, ...summary, createdAt: text })
  .meta({ id: "Revision" });
export type Revision = z.infer<typeof revision>;

export type EncodedRevision = Encoded<"revision", RevisionContent>;

export function encodeRevision({ packageId, parentRevisionHash, artifacts, metadata }: RevisionInput): EncodedRevision {
  const value: RevisionContent = {
    packageId,
    parentRevisionHash: parentRevisionHash ?? null,
    artifacts: inReferenceOrder(artifacts),
    metadata: {
      ...metadata,
      timestamp: toUtc(metadata.timestamp, "metadata.timestamp", "ERR_REVISION_INVALID_INPUT"),
      tags: metadata.tags?.toSorted() ?? [],
    },
  };
  const { content, digest } = encodeContent("revision", { schema: "revision.node.v1", ...value });
  return { kind: "revision", packageId, id: digest, content, digest, value };
}

export function presentRevision(revisionHash: string, content: RevisionContent, createdAt: string): Revision {
  const { packageId, parentRevisionHash, artifacts, metadata } = content;
  const { author, message, createdBy, timestamp, source } = metadata;
  return {
    revisionHash,
    packageId,
    parentRevisionHash,
    author,
    message,
    createdBy,
    timestamp,
    source,
    metadata,
    createdAt,
    artifacts,
  };
}
