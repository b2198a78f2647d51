import * as z from "zod";
import { originReport } from "../../codec/history/origin-report.ts";
import { count, hash, packageName, text } from "../../records/fields.ts";
import { hold } from "../erasure/results.ts";
import { recordCounts } from "../export/results.ts";

export const importResult = z.object({
  packageId: packageName,
  trusted: z.boolean(),
  added: recordCounts,
  alreadyHeld: count,
  branches: z.array(
    z.object({
      name: text,
      revisionHash: hash,
      outcome: z.enum(["created", "advanced", "unchanged", "diverged"]),
      keptAs: text.optional().meta({ description: "The name under which a diverged branch was kept." }),
    }),
  ),
  origins: z.array(originReport),
  erasureJobId: text.optional().meta({ description: "The job in which a replica follows its source's erasures." }),
});
export type ImportResult = z.infer<typeof importResult>;

export const replicaStatus = z.object({
  size: count.meta({ description: "How many of the source's entries are imported in full." }),
  rootHash: z.string(),
  owesErasures: z.boolean(),
  hold,
});
export type ReplicaStatus = z.infer<typeof replicaStatus>;
