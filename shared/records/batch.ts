import * as z from "zod";
import { LIMITS } from "../base/limits.ts";
import { artifactReceipt, mediaType } from "./artifact.ts";
import { branch } from "./branch.ts";
import { execution, executionInput } from "./execution.ts";
import { anyJson, branchName, count, hash, packageName, references, text } from "./fields.ts";
import { revision, revisionInput } from "./revision.ts";

export const inlineBlob = z.object({ mediaType, base64: z.string().meta({ contentEncoding: "base64" }) });

const batchArtifact = z
  .object({
    schema: text.optional(),
    payload: anyJson.optional(),
    references: references.optional(),
    blob: inlineBlob.optional(),
  })
  .refine(({ schema, blob }) => (schema === undefined) !== (blob === undefined), "must have either `schema` or `blob`")
  .refine(
    ({ blob, payload, references }) => !blob || (payload === undefined && !references),
    "must not give a blob `payload` or `references`",
  );

const batchReference = z
  .object({
    role: text,
    bundleHash: hash.optional(),
    artifact: count.optional().meta({ description: "In place of bundleHash: a position in this batch's artifacts." }),
  })
  .refine(
    ({ bundleHash, artifact }) => (bundleHash === undefined) !== (artifact === undefined),
    "must have either `bundleHash` or `artifact`",
  )
  .meta({ id: "BatchReference" });
export type BatchReference = z.infer<typeof batchReference>;

const batchReferences = z
  .array(batchReference)
  .max(LIMITS.references, `must name at most ${LIMITS.references} artifacts`);
const ownRevision = hash.optional().meta({ description: "By default, this batch's revision." });

export const batchInput = z.object({
  packageId: packageName,
  artifacts: z
    .array(batchArtifact)
    .max(LIMITS.batchArtifacts, `must hold at most ${LIMITS.batchArtifacts} artifacts; capture the others first`)
    .optional(),
  revision: revisionInput
    .omit({ packageId: true })
    .extend({ artifacts: batchReferences.min(1, "must name at least one artifact") })
    .optional(),
  execution: executionInput
    .omit({ packageId: true })
    .extend({ revisionHash: ownRevision, inputArtifacts: batchReferences, outputArtifacts: batchReferences })
    .optional(),
  branch: z
    .object({
      name: branchName,
      revisionHash: ownRevision,
      expected: hash.nullish().meta({
        description:
          "Where the branch must be now; null if it must be new. By default, new or at the revision's parent.",
      }),
    })
    .optional(),
});

/** One step of an agent, committed whole or not at all. */
export type BatchInput = z.input<typeof batchInput>;

export const batchResult = z.object({
  artifacts: z.array(artifactReceipt),
  revision: revision.optional(),
  execution: execution.optional(),
  branch: branch.optional(),
});
export type BatchResult = z.infer<typeof batchResult>;

/** Its share of the limit on one commit: a revision takes three items of the table, and any other record one. */
export function weightOf({
  artifacts = [],
  revision,
  execution,
}: Pick<BatchInput, "artifacts" | "revision" | "execution">): number {
  return artifacts.length + (revision ? 3 : 0) + (execution ? 1 : 0);
}

export const stepsInput = z.object({
  packageId: packageName,
  steps: z
    .array(
      batchInput.pick({ artifacts: true, revision: true, execution: true }).extend({
        idempotencyKey: z
          .string()
          .regex(/^[ -~]{1,255}$/, "must be 1 to 255 printable ASCII characters")
          .optional()
          .meta({ description: "As the header of a single batch, so that either can repeat the other." }),
      }),
    )
    .min(1, "must hold a step")
    .max(LIMITS.stepsWeight, `must hold at most ${LIMITS.stepsWeight} steps`)
    .refine(
      (steps) => steps.reduce((sum, step) => sum + weightOf(step), 0) <= LIMITS.stepsWeight,
      `must weigh at most ${LIMITS.stepsWeight}, where a revision is 3 and any other record 1; send fewer`,
    )
    .meta({ description: "A revision that leaves out `parentRevisionHash` follows the one before it here." }),
  branch: z
    .object({
      name: branchName,
      expected: hash.nullish().meta({
        description: "By default new, at the first revision's parent, or at one of these revisions.",
      }),
    })
    .optional()
    .meta({ description: "Moves to the last revision." }),
});

/** Several steps of an agent, committed together or not at all. */
export type StepsInput = z.input<typeof stepsInput>;

export const stepsResult = z.object({ steps: z.array(batchResult.omit({ branch: true })), branch: branch.optional() });
export type StepsResult = z.infer<typeof stepsResult>;
