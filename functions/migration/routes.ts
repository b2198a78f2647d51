import * as z from "zod";
import { replayInput } from "../../shared/records/execution.ts";
import { count, hash, packageName, text, uuid } from "../../shared/records/fields.ts";
import { artifactName, inPackage, keyText, nothing, type Route, reason } from "../api/route.ts";

const storeId = () => z.string().regex(/^[0-9a-f]{32}$/, "must be 32 hex digits");
const zipName = () => z.object({ zipPath: text.max(4096) });

export const migrationRoutes = {
  sealNow: {
    function: "migration",
    method: "POST",
    path: "/seals",
    access: "write",
    summary: "Seal a package at once.",
    input: inPackage,
  },
  startExport: {
    function: "migration",
    method: "POST",
    path: "/exports",
    access: "read",
    summary:
      "Start a job that seals a package and writes it, one revision's closure, or what is new since a seal, as a file.",
    input: () =>
      inPackage()
        .extend({
          revisionHash: hash.optional(),
          since: z.object({ size: count.min(1), rootHash: hash }).optional(),
          format: z.enum(["tseal", "maif", "shadow-zip"]).optional(),
          inventory: hash.optional().meta({ description: "The id of a backup's inventory, for the file to name." }),
        })
        .refine(({ revisionHash, since }) => !(revisionHash && since), "must not have both revisionHash and since")
        .refine(
          ({ format, revisionHash }) => format !== "shadow-zip" || revisionHash,
          "must have a revisionHash for a Shadow Threads zip",
        ),
  },
  startInventory: {
    function: "migration",
    method: "POST",
    path: "/inventories",
    access: "read",
    summary: "Start a job that writes a signed list of your packages, with which a backup begins.",
    input: nothing,
  },
  startAnchoring: {
    function: "migration",
    method: "POST",
    path: "/anchors",
    access: "admin",
    summary: "Start a job that takes the store's newest seals to each authority and witness at once.",
    input: nothing,
  },
  startImport: {
    function: "migration",
    method: "POST",
    path: "/imports",
    access: "write",
    summary: "Start a job that verifies an uploaded file and stores it. `trust` and `allowUntrusted` need admin scope.",
    input: () =>
      z.object({
        uploadId: uuid,
        packageId: packageName.optional().meta({ description: "Where the blocks of a file go that is not an export." }),
        trust: z.array(keyText()).max(100).optional(),
        allowUntrusted: z.boolean().optional(),
      }),
  },
  startAudit: {
    function: "migration",
    method: "POST",
    path: "/audits",
    access: "read",
    summary: "Start a job that rechecks a package or the whole store, and that it extends earlier seals.",
    input: () =>
      z.object({
        packageId: packageName.optional(),
        against: z
          .array(inPackage().extend({ origin: text.max(1600), size: count.min(1), rootHash: hash }))
          .max(100)
          .optional(),
      }),
  },
  startReplay: {
    function: "migration",
    method: "POST",
    path: "/replays",
    access: "read",
    summary: "Start a job that replays an execution whose blobs are too large to rehash in one request.",
    input: () => replayInput.extend({ executionId: uuid }),
  },
  startErasure: {
    function: "migration",
    method: "POST",
    path: "/erasures",
    access: "admin",
    summary: "Start a job that removes an artifact's content for good.",
    input: () => artifactName().extend({ reason: reason() }),
  },
  setHold: {
    function: "migration",
    method: "POST",
    path: "/holds",
    access: "admin",
    summary: "Place or release a legal hold, which blocks erasure.",
    input: () => inPackage().extend({ held: z.boolean(), reason: reason() }),
  },
  getHold: {
    function: "migration",
    method: "GET",
    path: "/holds",
    access: "read",
    summary: "Read a package's legal hold.",
    input: () => inPackage(),
  },
  startRepair: {
    function: "migration",
    method: "POST",
    path: "/repairs",
    access: "admin",
    summary: "Start a job that restores damaged content from an uploaded export.",
    input: () => inPackage().extend({ uploadId: uuid }),
  },
  setReplicaOf: {
    function: "migration",
    method: "POST",
    path: "/replicas",
    access: "admin",
    summary: "Follow another store's erasures, when they are sealed under these keys. No keys stops that.",
    input: () => z.object({ storeId: storeId(), publicKeys: z.array(hash).max(100) }),
  },
  getReplicaStatus: {
    function: "migration",
    method: "GET",
    path: "/replicas/{storeId}",
    access: "read",
    summary: "Read how much of another store's package this one has imported.",
    input: () => inPackage().extend({ storeId: storeId() }),
  },
  exportZip: {
    function: "migration",
    method: "POST",
    path: "/migration/export",
    access: "read",
    summary: "Write a revision's history to transfers/ as a Shadow Threads zip.",
    input: () => z.object({ rootRevisionHash: hash }),
  },
  verifyZip: {
    function: "migration",
    method: "POST",
    path: "/migration/verify",
    access: "read",
    summary: "Check a Shadow Threads zip in transfers/.",
    input: () => zipName(),
  },
  importZip: {
    function: "migration",
    method: "POST",
    path: "/migration/import",
    access: "admin",
    summary: "Import a Shadow Threads zip from transfers/, marked as untrusted.",
    input: () => zipName(),
  },
  getJob: {
    function: "migration",
    method: "GET",
    path: "/jobs/{jobId}",
    access: "read",
    summary: "Read a job's state, progress and result.",
    input: () => z.object({ jobId: uuid }),
  },
} as const satisfies Record<string, Route>;
