import * as z from "zod";
import { hash, text } from "../../records/fields.ts";

export const replayResult = z.object({
  executionId: text,
  verified: z.literal(true),
  resultHash: hash,
  sealed: z.boolean().meta({ description: "Whether a seal already covers every record that was checked." }),
  erased: z
    .array(text)
    .meta({ description: "The inputs and outputs whose content was erased, and so was not rehashed." }),
  untrustedSource: z.object({ origin: text, fingerprint: hash }).optional().meta({
    description: "Present if the execution came by a store that this one does not trust. It is then only intact.",
  }),
});
export type ReplayResult = z.infer<typeof replayResult>;
