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
