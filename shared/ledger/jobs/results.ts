import * as z from "zod";
import { artifactReceipt } from "../../records/artifact.ts";
import { count, hash, text } from "../../records/fields.ts";
import { addResult, collectionStats } from "../../records/vectors.ts";
import { anchorStatus } from "../anchoring/results.ts";
import { auditResult, repairResult } from "../audit/results.ts";
import { progress } from "../core/progress.ts";
import { eraseResult, expiryResult, retentionRule } from "../erasure/results.ts";
import { exportResult, shadowManifest, zipResult } from "../export/results.ts";
import { importResult } from "../import/results.ts";
import { replayResult } from "../replay/results.ts";

export const errorBody = z
  .object({ code: text, message: text, details: z.record(z.string(), z.unknown()).optional() })
  .meta({ id: "Error" });

export const job = z
  .object({
    jobId: text,
    kind: z.enum([
      "blob",
      "export",
      "import",
      "audit",
      "replay",
      "repair",
      "erase",
      "migration",
      "vectors",
      "inventory",
      "anchor",
      "retention",
      "expiry",
    ]),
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
        retentionRule,
        expiryResult,
        anchorStatus,
        z.lazy(addResult),
        z.lazy(collectionStats),
        z.object({ size: count, sha256: hash }),
      ])
      .optional(),
    downloadUrl: text.optional().meta({ description: "Where a finished export's file is, for an hour." }),
    error: errorBody.optional(),
  })
  .meta({ id: "Job" });

/** Work that may outlast one request. */
export type Job = z.infer<typeof job>;
