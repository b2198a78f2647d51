import { getRecord } from "../../shared/ledger/core/stored-records.ts";
import { getBranch, listBranches } from "../../shared/ledger/reading/branches.ts";
import { diffRevisions } from "../../shared/ledger/reading/diff-revisions.ts";
import * as listing from "../../shared/ledger/reading/listing.ts";
import { resolveName } from "../../shared/ledger/reading/resolve-name.ts";
import { createRevision, moveBranch } from "../../shared/ledger/recording/recording.ts";
import type { Operations } from "../api/handler.ts";

export const revision: Operations<"revision"> = {
  async createRevision(input, { store, caller }) {
    const created = await createRevision(store, caller, input);
    return { revisionHash: created.revisionHash, revision: created };
  },
  getRevision: async ({ revisionHash }, { store, caller }) =>
    listing.asRevision(await getRecord(store, caller, "revision", revisionHash)),
  listRevisions: (input, { store }) => listing.listRevisions(store, input),
  listRevisionsByTime: (input, { store }) => listing.listRevisionsByTime(store, input.packageId, input),
  listTimeline: (input, { store }) => listing.listRevisionsByTime(store, input.packageId, input),
  listAncestry: (input, { store, caller }) => listing.listAncestry(store, caller, input.revisionHash, input),
  listChildren: (input, { store, caller }) => listing.listChildren(store, caller, input.revisionHash, input),
  diffRevisions: ({ from, to }, { store, caller }) => diffRevisions(store, caller, from, to),
  moveBranch: (input, { store, caller }) => moveBranch(store, caller, input),
  listBranches: (input, { store }) => listBranches(store, input.packageId, input),
  getBranch: ({ packageId, name }, { store }) => getBranch(store, packageId, name),
  listPackages: (input, { store, caller }) => listing.listPackages(store, caller, input),
  listEntries: (input, { store }) => listing.listEntries(store, input, input.kind),
  resolveName: (input, { store, caller }) => resolveName(store, caller, input),
};
