import { getJob, startJob } from "../shared/ledger/jobs.ts";
import { logSize } from "../shared/ledger/log-reader.ts";
import { noPackage, sealNow } from "../shared/ledger/proofs.ts";
import { parsePublicKeys } from "../shared/proof/keys.ts";
import { normalizeExecutionId } from "../shared/records/execution.ts";
import { requireScope } from "./api/access.ts";
import type { Operations } from "./api/handler.ts";

export const migration: Operations<"migration"> = {
  sealNow: ({ packageId }, { store }) => sealNow(store, packageId),
  async startExport({ packageId }, { store, caller }) {
    if ((await logSize(store.table, packageId)) === 0) throw noPackage(packageId);
    return startJob(store, caller, { kind: "export", packageId });
  },
  async startImport({ uploadId, trust = [], allowUntrusted = false }, { store, caller }) {
    // Either one decides, for everyone who reads this store later, whose history it carries.
    if (trust.length > 0 || allowUntrusted) requireScope(caller, "admin");
    const keys = trust.flatMap((key, i) => parsePublicKeys(key, `trust[${i}]`));
    return startJob(store, caller, { kind: "import", uploadId, trust: keys, allowUntrusted });
  },
  startAudit: (input, { store, caller }) => startJob(store, caller, { kind: "audit", ...input }),
  startReplay: (input, { store, caller }) =>
    startJob(store, caller, { ...input, kind: "replay", executionId: normalizeExecutionId(input.executionId) }),
  getJob: ({ jobId }, { store, caller }) => getJob(store, caller, jobId),
};
