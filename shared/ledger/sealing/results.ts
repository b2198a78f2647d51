import * as z from "zod";
import { seal } from "../../proof/seal.ts";
import { count, hash, text } from "../../records/fields.ts";

export const inclusionProof = z.object({
  index: count,
  leaf: text.meta({ description: "The entry's exact text, whose UTF-8 bytes are the leaf." }),
  hashes: z.array(hash),
  seal,
});
export type InclusionProof = z.infer<typeof inclusionProof>;

export const consistencyProof = z.object({ oldSize: count, hashes: z.array(hash), seal });
export type ConsistencyProof = z.infer<typeof consistencyProof>;

export const heldRoot = z.object({
  size: count.meta({ description: "How many of the log's entries are held under a seal, from its start." }),
  rootHash: hash.optional().meta({ description: "The root at that size or at the size asked for, whichever is less." }),
});
export type HeldRoot = z.infer<typeof heldRoot>;
