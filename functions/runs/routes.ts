import * as z from "zod";
import { LIMITS } from "../../shared/base/limits.ts";
import { branchName, text, uuid } from "../../shared/records/fields.ts";
import { threadQuery } from "../../shared/records/threads.ts";
import { inPackage, paged, type Route } from "../api/route.ts";

export const runsRoutes = {
  listRuns: {
    function: "runs",
    method: "GET",
    path: "/runs",
    access: "read",
    summary: "List a package's runs with their totals, newest first.",
    input: () => paged().extend(inPackage().shape),
  },
  getRun: {
    function: "runs",
    method: "GET",
    path: "/run",
    access: "read",
    summary: "Read a run as conversations and steps.",
    input: () => inPackage().extend({ name: branchName }),
  },
  diffRuns: {
    function: "runs",
    method: "GET",
    path: "/runs/diff",
    access: "read",
    summary: "Compare the messages of two runs, from their first difference.",
    input: () => inPackage().extend({ from: branchName, to: branchName }),
  },
  searchRuns: {
    function: "runs",
    method: "POST",
    path: "/runs/search",
    access: "read",
    summary: "Find the calls that say a text, newest first. It is a POST so that the text stays out of access logs.",
    input: () =>
      inPackage().extend({ text, limit: z.int().min(1).max(LIMITS.pageItems).default(100), cursor: text.optional() }),
  },
  getCallMessages: {
    function: "runs",
    method: "GET",
    path: "/call",
    access: "read",
    summary: "Read an execution's prompt and answer as messages.",
    input: () => z.object({ executionId: uuid }),
  },
  listCheckpoints: {
    function: "runs",
    method: "POST",
    path: "/threads/checkpoints",
    access: "read",
    summary:
      "List checkpoints with their values and writes. It is a POST so that a thread's id stays out of access logs.",
    input: threadQuery,
  },
  findText: {
    function: "runs",
    method: "POST",
    path: "/erasures/matches",
    access: "admin",
    summary: "Find all that holds a text in a package, for an erasure. The text is neither stored nor logged.",
    input: () => inPackage().extend({ text: text.max(LIMITS.searchCharacters), cursor: text.optional() }),
  },
  diffCalls: {
    function: "runs",
    method: "GET",
    path: "/calls/diff",
    access: "read",
    summary: "Compare the settings and messages of two executions.",
    input: () => z.object({ from: uuid, to: uuid }),
  },
} as const satisfies Record<string, Route>;
