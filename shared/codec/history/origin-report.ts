import * as z from "zod";
import { seal } from "../../proof/seal.ts";
import { count, hash, text } from "../../records/fields.ts";

export const originReport = z
  .object({
    origin: text,
    role: z.enum(["exporter", "source"]),
    fingerprint: hash,
    trust: z.enum(["trusted", "vouched", "untrusted"]).meta({
      description: "vouched: you do not know this key, but the exporter, whom you trust, trusted it on import.",
    }),
    entries: count,
    firstSealed: count.meta({ description: "Records that entered the chain of custody in this store." }),
    missing: count.meta({ description: "How many of the entries under this seal the file leaves out." }),
    gaps: z
      .array(z.object({ start: count, end: count }))
      .meta({ description: "The first stretches of those, each up to but not including `end`." }),
    clockWentBackAt: count.optional().meta({ description: "The first entry that is dated before the one before it." }),
    seal,
  })
  .meta({ id: "OriginReport" });

/** One store's part in the chain of custody, under one key. */
export type OriginReport = z.infer<typeof originReport>;
