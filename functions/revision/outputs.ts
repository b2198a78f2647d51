import * as z from "zod";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { logItem, packageInfo, resolved, revisionDiff } from "../../shared/ledger/reading/results.ts";
import { branch } from "../../shared/records/branch.ts";
import { hash } from "../../shared/records/fields.ts";
import { revision } from "../../shared/records/revision.ts";
import type { revisionRoutes } from "./routes.ts";

const revisionPage = pageOf(revision);

export const revisionOutputs = {
  createRevision: z.object({ revisionHash: hash, revision }),
  listRevisions: revisionPage,
  listRevisionsByTime: revisionPage,
  listTimeline: revisionPage,
  getRevision: revision,
  listAncestry: revisionPage,
  listChildren: revisionPage,
  diffRevisions: revisionDiff,
  moveBranch: branch,
  listBranches: pageOf(branch),
  getBranch: branch,
  listPackages: pageOf(packageInfo),
  listEntries: pageOf(logItem),
  resolveName: resolved,
} satisfies Record<keyof typeof revisionRoutes, z.ZodType>;
