import * as z from "zod";
import { count, text } from "../../records/fields.ts";

export const progress = z.object({
  phase: text,
  done: count,
  total: count.optional(),
  unit: z.enum(["bytes", "entries"]),
});
export type Progress = z.infer<typeof progress>;
export type ReportProgress = (progress: Progress) => void;
