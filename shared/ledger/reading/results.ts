import * as z from "zod";
import { difference, roleChange } from "../../records/diff.ts";
import { entry } from "../../records/entry.ts";
import { count, hash, packageName, text } from "../../records/fields.ts";
import { RECORD_KINDS } from "../../records/record.ts";

export const packageInfo = z.object({ packageId: packageName, createdAt: text });
export type PackageInfo = z.infer<typeof packageInfo>;

export const logItem = z.object({ index: count, entry });
export type LogItem = z.infer<typeof logItem>;

export const resolved = z.object({
  kind: z.enum(RECORD_KINDS),
  id: text,
  packageId: packageName,
  logIndex: count.meta({ description: "Where the record's entry is in the package's log." }),
  branchLogIndex: count.optional().meta({ description: "For a branch, where the entry is that moved it there." }),
});
export type Resolved = z.infer<typeof resolved>;

export const revisionDiff = z.object({
  from: hash,
  to: hash,
  metadata: z.array(difference),
  artifacts: z.array(
    roleChange.extend({ change: z.enum(["added", "removed", "changed"]), differences: z.array(difference) }),
  ),
  truncated: z.boolean().meta({ description: "Whether more differs than is listed." }),
});
export type RevisionDiff = z.infer<typeof revisionDiff>;
