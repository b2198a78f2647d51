import * as z from "zod";
import { count, packageName, text } from "../../records/fields.ts";

export const auditResult = z.object({
  intact: z.boolean(),
  checked: z.object({ packages: count, entries: count, records: count, blobs: count, seals: count }),
  unsealed: count.meta({ description: "Entries that no seal covers yet." }),
  problemCount: count,
  problems: z.array(z.object({ packageId: z.string(), message: text })).meta({ description: "The first 100." }),
  notes: z
    .array(z.object({ packageId: z.string(), message: text }))
    .optional()
    .meta({ description: "What is odd but no damage, such as a clock that ran backwards. The first 100." }),
});
export type AuditResult = z.infer<typeof auditResult>;

export const repairResult = z.object({ packageId: packageName, repaired: count, unrepaired: count });
export type RepairResult = z.infer<typeof repairResult>;
