import type { ShadowManifest } from "../../shared/codec/zip/shadow-zip.ts";
import { logSize, noPackage } from "../../shared/ledger/core/log-reader.ts";
import { findRecord } from "../../shared/ledger/core/stored-records.ts";
import { getHold, requireNoHold, setHold } from "../../shared/ledger/erasure/holds.ts";
import { getRetention, listRules } from "../../shared/ledger/erasure/retention.ts";
import type { ZipResult } from "../../shared/ledger/export/results.ts";
import { replicaStatus, setReplicaOf } from "../../shared/ledger/import/replicas.ts";
import { awaitJob, getJob, startJob } from "../../shared/ledger/jobs/jobs.ts";
import { sealNow } from "../../shared/ledger/sealing/proofs.ts";
import { threadPrefix } from "../../shared/ledger/threads/chain.ts";
import { parsePublicKeys } from "../../shared/proof/keys.ts";
import { normalizeExecutionId } from "../../shared/records/execution.ts";
import { requireScope } from "../api/access.ts";
import type { Operations } from "../api/handler.ts";

export const migration: Operations<"migration"> = {
  sealNow: ({ packageId }, { store }) => sealNow(store, packageId),
  async startExport(input, { store, caller }) {
    const { packageId } = input;
    if ((await logSize(store.table, packageId)) === 0) throw noPackage(packageId);
    return startJob(store, caller, { kind: "export", ...input });
  },
  startInventory: (_, { store, caller }) => startJob(store, caller, { kind: "inventory" }),
  startAnchoring: (_, { store, caller }) => startJob(store, caller, { kind: "anchor" }),
  async startImport({ trust = [], allowUntrusted = false, ...file }, { store, caller }) {
    // Either one decides, for everyone who reads this store later, whose history it carries.
    if (trust.length > 0 || allowUntrusted) requireScope(caller, "admin");
    const keys = trust.flatMap((key, i) => parsePublicKeys(key, `trust[${i}]`));
    return startJob(store, caller, { kind: "import", ...file, trust: keys, allowUntrusted });
  },
  startAudit: (input, { store, caller }) => startJob(store, caller, { kind: "audit", ...input }),
  startReplay: (input, { store, caller }) =>
    startJob(store, caller, { ...input, kind: "replay", executionId: normalizeExecutionId(input.executionId) }),
  async startErasure({ bundleHash, threadId, ...request }, { store, caller }) {
    const { packageId, artifacts = [] } = request;
    if (bundleHash) await findRecord(store, caller, "artifact", bundleHash, packageId);
    else if ((await logSize(store.table, packageId)) === 0) throw noPackage(packageId);
    await requireNoHold(store, packageId);
    return startJob(store, caller, {
      kind: "erase",
      ...request,
      branchPrefix: threadId && threadPrefix(threadId),
      artifacts: bundleHash ? [bundleHash, ...artifacts] : artifacts,
      isByHash: artifacts.length === 0 && bundleHash !== undefined,
    });
  },
  setRetention: (input, { store, caller }) => startJob(store, caller, { kind: "retention", ...input }),
  getRetention: ({ packageId }, { store }) => getRetention(store, packageId),
  listRetentionRules: async (_, { store }) => ({
    rules: (await listRules(store)).map(({ setBy: _, ...rule }) => rule),
  }),
  startExpiry: (input, { store, caller }) => startJob(store, caller, { kind: "expiry", ...input }),
  setHold: ({ packageId, ...hold }, { store, caller }) => setHold(store, caller, packageId, hold),
  getHold: ({ packageId }, { store }) => getHold(store, packageId),
  startRepair: (input, { store, caller }) => startJob(store, caller, { kind: "repair", ...input }),
  async setReplicaOf({ storeId, publicKeys }, { store }) {
    await setReplicaOf(store, storeId, publicKeys);
    return { storeId };
  },
  getReplicaStatus: ({ packageId, storeId }, { store }) => replicaStatus(store, packageId, storeId),
  async exportZip(input, { store, caller }) {
    const { zipPath, leftOut, rootRevisionHash, artifactCount, revisionCount } = await awaitJob<ZipResult>(
      store,
      caller,
      { kind: "migration", step: "export", ...input },
    );
    return { zipPath: String(zipPath), manifest: { rootRevisionHash, artifactCount, revisionCount }, leftOut };
  },
  verifyZip: async (input, { store, caller }) => ({
    ok: true,
    matches: true,
    ...(await awaitJob<ShadowManifest>(store, caller, { kind: "migration", step: "verify", ...input })),
  }),
  importZip: async (input, { store, caller }) => ({
    ok: true,
    ...(await awaitJob<ShadowManifest>(store, caller, { kind: "migration", step: "import", ...input })),
  }),
  getJob: ({ jobId }, { store, caller }) => getJob(store, caller, jobId),
};
