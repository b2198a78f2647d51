import * as z from "zod";
import { seal } from "../../proof/seal.ts";
import { count, hash, packageName, text } from "../../records/fields.ts";

export const recordCounts = z.object({ artifacts: count, revisions: count, executions: count });

export const exportResult = z.object({ packageId: packageName, size: count, sha256: hash, counts: recordCounts, seal });
export type ExportResult = z.infer<typeof exportResult>;

export const shadowManifest = z.object({ rootRevisionHash: hash, artifactCount: count, revisionCount: count });

export const zipResult = shadowManifest.extend({
  size: count,
  sha256: hash,
  leftOut: z.array(text),
  zipPath: text.optional(),
});
export type ZipResult = z.infer<typeof zipResult>;
