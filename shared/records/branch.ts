import * as z from "zod";
import { branchName, hash, packageName, text } from "./fields.ts";

export const branch = z
  .object({ packageId: packageName, name: branchName, revisionHash: hash, updatedAt: text })
  .meta({ id: "Branch" });

/** A name for a revision. */
export type Branch = z.infer<typeof branch>;

export const branchInput = z.object({
  packageId: packageName,
  name: branchName,
  revisionHash: hash,
  expected: hash.nullable().meta({ description: "Where the branch must be now; null to create it." }),
});
export type BranchInput = z.input<typeof branchInput>;
