import * as z from "zod";
import { job } from "../../shared/ledger/jobs/results.ts";
import { artifact, artifactReceipt, blobInfo } from "../../shared/records/artifact.ts";
import { count, hash, text, uuid } from "../../shared/records/fields.ts";
import type { captureRoutes } from "./routes.ts";

const artifactVerdict = z.object({ bundleHash: hash, verified: z.boolean() });
const uploadPlan = z.object({ uploadId: uuid, partSize: count, urls: z.array(text) });

export const captureOutputs = {
  captureArtifact: artifactReceipt,
  getArtifact: artifact,
  verifyArtifact: artifactVerdict,
  getArtifactByPath: artifact,
  verifyArtifactByPath: artifactVerdict,
  captureBlob: artifactReceipt,
  startUpload: uploadPlan,
  renewUpload: uploadPlan,
  captureUpload: job,
  locateBlob: blobInfo.extend({ url: text }),
  encodeAvj: z.object({ avj: text, width: count, height: count }),
  decodeAvj: z.object({
    png: text,
    width: count,
    height: count,
    altText: z.string(),
    textEmbedding: z.array(z.number().nullable()),
    imageEmbedding: z.array(z.number().nullable()),
  }),
} satisfies Record<keyof typeof captureRoutes, z.ZodType>;
