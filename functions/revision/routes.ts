import * as z from "zod";
import { branchInput } from "../../shared/records/branch.ts";
import { ENTRY_KINDS } from "../../shared/records/entry.ts";
import { hash, packageName, text } from "../../shared/records/fields.ts";
import { RECORD_KINDS } from "../../shared/records/record.ts";
import { revisionInput } from "../../shared/records/revision.ts";
import { inLogOrder, paged, type Route } from "../api/route.ts";

export const revisionRoutes = {
  createRevision: {
    function: "revision",
    method: "POST",
    path: "/revisions",
    access: "write",
    largeBody: true,
    summary: "Create a revision. Repeating it returns the original.",
    input: () => revisionInput,
  },
  listRevisions: {
    function: "revision",
    method: "GET",
    path: "/revisions",
    access: "read",
    summary: "List a package's revisions in log order.",
    input: inLogOrder,
  },
  listRevisionsByTime: {
    function: "revision",
    method: "GET",
    path: "/revisions/package/{packageId}",
    access: "read",
    summary: "List a package's revisions by their own timestamps, then by hash.",
    input: () => paged().extend({ packageId: packageName }),
  },
  listTimeline: {
    function: "revision",
    method: "GET",
    path: "/timeline",
    access: "read",
    summary: "The same, with the package in the query, where no gateway can change its name.",
    input: () => paged().extend({ packageId: packageName }),
  },
  getRevision: {
    function: "revision",
    method: "GET",
    path: "/revisions/{revisionHash}",
    access: "read",
    summary: "Read a revision.",
    input: () => z.object({ revisionHash: hash }),
  },
  listAncestry: {
    function: "revision",
    method: "GET",
    path: "/revisions/{revisionHash}/ancestry",
    access: "read",
    summary: "List a revision, its parent, and so on to the root.",
    input: () => paged().extend({ revisionHash: hash }),
  },
  listChildren: {
    function: "revision",
    method: "GET",
    path: "/revisions/{revisionHash}/children",
    access: "read",
    summary: "List a revision's children in log order.",
    input: () => paged().extend({ revisionHash: hash }),
  },
  diffRevisions: {
    function: "revision",
    method: "GET",
    path: "/diff",
    access: "read",
    summary: "Compare two revisions, down to the JSON field.",
    input: () => z.object({ from: hash, to: hash }),
  },
  moveBranch: {
    function: "revision",
    method: "POST",
    path: "/branches",
    access: "write",
    summary: "Create or move a branch, by compare-and-set.",
    input: () => branchInput,
  },
  listBranches: {
    function: "revision",
    method: "GET",
    path: "/branches",
    access: "read",
    summary: "List a package's branches by name.",
    input: () => paged().extend({ packageId: packageName }),
  },
  getBranch: {
    function: "revision",
    method: "GET",
    path: "/branch",
    access: "read",
    summary: "Read one branch.",
    input: () => branchInput.pick({ packageId: true, name: true }),
  },
  listPackages: {
    function: "revision",
    method: "GET",
    path: "/packages",
    access: "read",
    summary: "List packages by name.",
    input: paged,
  },
  listEntries: {
    function: "revision",
    method: "GET",
    path: "/log",
    access: "read",
    summary: "List a package's log entries.",
    input: () => inLogOrder().extend({ kind: z.enum(ENTRY_KINDS).optional() }),
  },
  resolveName: {
    function: "revision",
    method: "GET",
    path: "/resolve",
    access: "read",
    summary: "Find the record that a branch name, or the start of a hash or id, stands for.",
    input: () => z.object({ name: text, packageId: packageName.optional(), kind: z.enum(RECORD_KINDS).optional() }),
  },
} as const satisfies Record<string, Route>;
