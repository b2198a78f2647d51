import * as z from "zod";
import { hold, retention, retentionRule } from "../../shared/ledger/erasure/results.ts";
import { shadowManifest } from "../../shared/ledger/export/results.ts";
import { replicaStatus } from "../../shared/ledger/import/results.ts";
import { job } from "../../shared/ledger/jobs/results.ts";
import { seal } from "../../shared/proof/seal.ts";
import { text } from "../../shared/records/fields.ts";
import type { migrationRoutes } from "./routes.ts";

export const migrationOutputs = {
  sealNow: seal,
  startExport: job,
  startInventory: job,
  startAnchoring: job,
  startImport: job,
  startAudit: job,
  startReplay: job,
  startErasure: job,
  setRetention: job,
  getRetention: retention,
  listRetentionRules: z.object({ rules: z.array(retentionRule) }),
  startExpiry: job,
  setHold: hold,
  getHold: hold,
  startRepair: job,
  setReplicaOf: z.object({ storeId: text }),
  getReplicaStatus: replicaStatus,
  exportZip: z.object({ zipPath: text, manifest: shadowManifest, leftOut: z.array(text) }),
  verifyZip: shadowManifest.extend({ ok: z.literal(true), matches: z.literal(true) }),
  importZip: shadowManifest.extend({ ok: z.literal(true) }),
  getJob: job,
} satisfies Record<keyof typeof migrationRoutes, z.ZodType>;
