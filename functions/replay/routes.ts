import { replayInput } from "../../shared/records/execution.ts";
import { text, uuid } from "../../shared/records/fields.ts";
import { inPackage, nothing, queryInteger, type Route } from "../api/route.ts";

export const replayRoutes = {
  replayExecution: {
    function: "replay",
    method: "POST",
    path: "/executions/{executionId}/replay",
    access: "read",
    largeBody: true,
    summary: "Hold a run against the record, and the record against the log.",
    input: () => replayInput.extend({ executionId: uuid }),
  },
  getSeal: {
    function: "replay",
    method: "GET",
    path: "/seals/latest",
    access: "read",
    summary: "Read a package's newest seal.",
    input: inPackage,
  },
  proveInclusion: {
    function: "replay",
    method: "GET",
    path: "/proofs/inclusion",
    access: "read",
    summary: "Prove that a log entry is under the newest seal.",
    input: () => inPackage().extend({ index: queryInteger(0) }),
  },
  proveConsistency: {
    function: "replay",
    method: "GET",
    path: "/proofs/consistency",
    access: "read",
    summary: "Prove that the newest seal extends the log as it was at an earlier size.",
    input: () => inPackage().extend({ oldSize: queryInteger(1) }),
  },
  getHeldLog: {
    function: "replay",
    method: "GET",
    path: "/seals/held",
    access: "read",
    summary:
      "Say how much of a log the store holds, its own or an imported one, to compare with a seal from elsewhere.",
    input: () => inPackage().extend({ origin: text.max(1600), size: queryInteger(1) }),
  },
  getKeys: {
    function: "replay",
    method: "GET",
    path: "/keys",
    access: "read",
    summary: "Read the store's id and public keys, the current one first.",
    input: nothing,
  },
} as const satisfies Record<string, Route>;
