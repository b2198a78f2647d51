import * as z from "zod";
import { hash, packageName, text } from "../../records/fields.ts";

export const eraseResult = z.object({ packageId: packageName, erased: z.array(hash) });
export type EraseResult = z.infer<typeof eraseResult>;

export const hold = z.object({ held: z.boolean(), reason: text.optional() });
export type Hold = z.infer<typeof hold>;
