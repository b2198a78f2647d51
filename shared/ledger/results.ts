// What the use cases answer, beyond the records themselves. These schemas also describe the API.
import * as z from "zod";
import { originReport } from "../codec/origin-report.ts";
import { seal } from "../proof/seal.ts";
import { artifactReceipt } from "../records/artifact.ts";
import { difference, roleChange } from "../records/diff.ts";
import { entry } from "../records/entry.ts";
import { count, hash, packageName, text } from "../records/fields.ts";
import { RECORD_KINDS } from "../records/record.ts";
import { addResult, collectionStats } from "../records/vectors.ts";
import { SCOPES } from "./caller.ts";

export interface Page<T> {
  items: T[];
  /** Pass it as `cursor` for the next page; null after the last. A page may be short, even empty, and not be the last. */
  nextCursor: string | null;
}

export function pageOf<T extends z.ZodType>(item: T) {
  return z.object({ items: z.array(item), nextCursor: text.nullable() });
}

export const packageInfo = z.object({ packageId: packageName, createdAt: text });
export type PackageInfo = z.infer<typeof packageInfo>;

export const logItem = z.object({ index: count, entry });
export type LogItem = z.infer<typeof logItem>;

export const resolved = z.object({
  kind: z.enum(RECORD_KINDS),
  id: text,
  packageId: packageName,
  logIndex: count.meta({ description: "Where the record's entry is in the package's log." }),
});
export type Resolved = z.infer<typeof resolved>;

export const revisionDiff = z.object({
  from: hash,
  to: hash,
  metadata: z.array(difference),
  artifacts: z.array(
    roleChange.extend({ change: z.enum(["added", "removed", "changed"]), differences: z.array(difference) }),
  ),
  truncated: z.boolean().meta({ description: "Whether more differs than is listed." }),
});
export type RevisionDiff = z.infer<typeof revisionDiff>;

export const replayResult = z.object({
  executionId: text,
  verified: z.literal(true),
  resultHash: hash,
  sealed: z.boolean().meta({ description: "Whether a seal already covers every record that was checked." }),
  erased: z
    .array(text)
    .meta({ description: "The inputs and outputs whose content was erased, and so was not rehashed." }),
});
export type ReplayResult = z.infer<typeof replayResult>;

export const inclusionProof = z.object({
  index: count,
  leaf: text.meta({ description: "The entry's exact text, whose UTF-8 bytes are the leaf." }),
  hashes: z.array(hash),
  seal,
});
export type InclusionProof = z.infer<typeof inclusionProof>;

export const consistencyProof = z.object({ oldSize: count, hashes: z.array(hash), seal });
export type ConsistencyProof = z.infer<typeof consistencyProof>;

export const keyInfo = z.object({ publicKey: hash, fingerprint: hash, pem: text }).meta({ id: "Key" });
export type KeyInfo = z.infer<typeof keyInfo>;

export const trustedKey = keyInfo
  .extend({ name: text.optional(), prefixes: z.array(text).optional(), own: z.boolean() })
  .meta({ id: "TrustedKey" });
export type TrustedKey = z.infer<typeof trustedKey>;

export const tokenInfo = z
  .object({
    tokenId: text,
    name: text,
    scope: z.enum(SCOPES),
    prefixes: z.array(z.string()),
    createdAt: text,
    expiresAt: text.nullable(),
    revokedAt: text.nullable(),
  })
  .meta({ id: "Token" });
export type TokenInfo = z.infer<typeof tokenInfo>;

const recordCounts = z.object({ artifacts: count, revisions: count, executions: count });

export const exportResult = z.object({ packageId: packageName, size: count, sha256: hash, counts: recordCounts, seal });
export type ExportResult = z.infer<typeof exportResult>;

export const importResult = z.object({
  packageId: packageName,
  trusted: z.boolean(),
  added: recordCounts,
  alreadyHeld: count,
  branches: z.array(
    z.object({
      name: text,
      revisionHash: hash,
      outcome: z.enum(["created", "advanced", "unchanged", "diverged"]),
      keptAs: text.optional().meta({ description: "The name under which a diverged branch was kept." }),
    }),
  ),
  origins: z.array(originReport),
  erasureJobId: text.optional().meta({ description: "The job in which a replica follows its source's erasures." }),
});
export type ImportResult = z.infer<typeof importResult>;

export const auditResult = z.object({
  intact: z.boolean(),
  checked: z.object({ packages: count, entries: count, records: count, blobs: count, seals: count }),
  unsealed: count.meta({ description: "Entries that no seal covers yet." }),
  problemCount: count,
  problems: z.array(z.object({ packageId: z.string(), message: text })).meta({ description: "The first 100." }),
});
export type AuditResult = z.infer<typeof auditResult>;

export const shadowManifest = z.object({ rootRevisionHash: hash, artifactCount: count, revisionCount: count });

export const zipResult = shadowManifest.extend({
  size: count,
  sha256: hash,
  leftOut: z.array(text),
  zipPath: text.optional(),
});
export type ZipResult = z.infer<typeof zipResult>;

export const eraseResult = z.object({ packageId: packageName, erased: z.array(hash) });
export type EraseResult = z.infer<typeof eraseResult>;

export const repairResult = z.object({ packageId: packageName, repaired: count, unrepaired: count });
export type RepairResult = z.infer<typeof repairResult>;

export const hold = z.object({ held: z.boolean(), reason: text.optional() });
export type Hold = z.infer<typeof hold>;

export const replicaStatus = z.object({
  size: count.meta({ description: "How many of the source's entries are imported in full." }),
  rootHash: z.string(),
  owesErasures: z.boolean(),
  hold,
});
export type ReplicaStatus = z.infer<typeof replicaStatus>;

export const progress = z.object({
  phase: text,
  done: count,
  total: count.optional(),
  unit: z.enum(["bytes", "entries"]),
});
export type Progress = z.infer<typeof progress>;
export type ReportProgress = (progress: Progress) => void;

export const errorBody = z
  .object({ code: text, message: text, details: z.record(z.string(), z.unknown()).optional() })
  .meta({ id: "Error" });

export const job = z
  .object({
    jobId: text,
    kind: z.enum(["blob", "export", "import", "audit", "replay", "repair", "erase", "migration", "vectors"]),
    state: z.enum(["queued", "running", "succeeded", "failed"]),
    createdAt: text,
    updatedAt: text.optional().meta({ description: "When it last showed a sign of life." }),
    progress: progress.optional(),
    result: z
      .union([
        artifactReceipt,
        exportResult,
        importResult,
        auditResult,
        replayResult,
        zipResult,
        shadowManifest,
        eraseResult,
        repairResult,
        z.lazy(addResult),
        z.lazy(collectionStats),
      ])
      .optional(),
    downloadUrl: text.optional().meta({ description: "Where a finished export's file is, for an hour." }),
    error: errorBody.optional(),
  })
  .meta({ id: "Job" });

/** Work that may outlast one request. */
export type Job = z.infer<typeof job>;
