import * as z from "zod";
import { eraseTarget } from "../../shared/ledger/erasure/results.ts";
import { replayInput } from "../../shared/records/execution.ts";
import { count, hash, packageName, text, uuid } from "../../shared/records/fields.ts";
import { inPackage, keyText, nothing, type Route, reason } from "../api/route.ts";

const storeId = () => z.string().regex(/^[0-9a-f]{32}$/, "must be 32 hex digits");
const MOST_SECONDS = 1000 * 365 * 86_400;
const seconds = () => count.max(MOST_SECONDS).nullable().optional().meta({ description: "In seconds." });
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
          erasures: z
            .object({ start: count, end: count.optional() })
            .optional()
            .meta({ description: "Only the erasures in this stretch of the log, as a receipt." }),
          format: z.enum(["tseal", "maif", "shadow-zip"]).optional(),
          inventory: hash.optional().meta({ description: "The id of a backup's inventory, for the file to name." }),
        })
        .refine(({ revisionHash, since }) => !(revisionHash && since), "must not have both revisionHash and since")
        .refine(
          ({ erasures, revisionHash, since }) => !(erasures && (revisionHash || since)),
          "must not have erasures with revisionHash or since",
        )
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
    summary: "Start a job that removes content for good: an artifact, what a search found, runs, or all of a package.",
    input: () =>
      inPackage()
        .extend({
          bundleHash: hash.optional(),
          ...eraseTarget().shape,
          threadId: text.optional().meta({ description: "A checkpointer's thread, in every namespace." }),
          reason: reason(),
          dryRun: z.boolean().optional(),
        })
        .refine(
          ({ bundleHash, artifacts, branches, threadId, all }) =>
            bundleHash || artifacts || branches || threadId || all,
          "must have a bundleHash, artifacts, branches, a threadId or all",
        ),
  },
  setRetention: {
    function: "migration",
    method: "POST",
    path: "/retention",
    access: "admin",
    summary:
      "Start a job that sets the rule of a package or a prefix. A time that is left out stays, and null removes it.",
    input: () =>
      z
        .object({
          packageId: packageName.optional(),
          prefix: z.literal("").or(packageName).optional(),
          keepAtLeast: seconds(),
          eraseAfter: seconds(),
          followed: z.boolean().optional(),
        })
        .refine(
          ({ packageId, prefix }) => (packageId === undefined) !== (prefix === undefined),
          "must have either packageId or prefix",
        ),
  },
  getRetention: {
    function: "migration",
    method: "GET",
    path: "/retention",
    access: "read",
    summary: "Read what its rules come to for a package.",
    input: inPackage,
  },
  listRetentionRules: {
    function: "migration",
    method: "GET",
    path: "/retention/rules",
    access: "admin",
    summary: "List the store's retention rules.",
    input: nothing,
  },
  startExpiry: {
    function: "migration",
    method: "POST",
    path: "/expiries",
    access: "admin",
    summary: "Start a job that erases what has expired, in one package or in all.",
    input: () => z.object({ packageId: packageName.optional() }),
  },
  setHold: {
    function: "migration",
    method: "POST",
    path: "/holds",
    access: "admin",
    summary: "Place or release a legal hold, which blocks erasure.",
    input: () =>
      inPackage().extend({
        held: z.boolean(),
        reason: reason(),
        follows: z.boolean().optional().meta({ description: "For a replica: it is the source's hold." }),
      }),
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
