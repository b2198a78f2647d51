import * as z from "zod";
import { count, hash, packageName, text } from "../../records/fields.ts";

export const eraseResult = z.object({
  packageId: packageName,
  erased: z.array(hash).meta({ description: "The first 1,000 artifacts that are gone, or in a dry run would go." }),
  count: count.optional().meta({ description: "How many those are in all." }),
  calls: z.array(text).optional().meta({
    description: "The first 100 executions that lose content. An erasure by bundleHash may not look for them.",
  }),
  kept: z
    .array(z.object({ bundleHash: hash, usedBy: text }))
    .optional()
    .meta({ description: "The first 100 parts that stay, each with a record that still uses it." }),
  keptCount: count.optional(),
  vectors: count.optional().meta({ description: "How many vectors went with them." }),
  entries: z
    .object({ start: count, end: count })
    .optional()
    .meta({ description: "The stretch of the log that has its entries." }),
});
export type EraseResult = z.infer<typeof eraseResult>;

/** What to erase. A search gives `artifacts`, `bytes`, `leftovers` and `vectors`. */
export const eraseTarget = () =>
  z.object({
    artifacts: z
      .array(hash)
      .max(2000)
      .optional()
      .meta({ description: "These go for good, with the pieces that only they use." }),
    bytes: z.array(hash).max(1000).optional().meta({ description: "Blobs, by the SHA-256 of their bytes." }),
    leftovers: z
      .array(
        z
          .string()
          .regex(
            /^(?:records\/[0-9a-f]{64}|staging\/(?:uploads\/|parts\/\.?)\w[\w.-]{15,200})$/,
            "must be as a search gave it",
          ),
      )
      .max(500)
      .optional(),
    vectors: z
      .array(z.object({ collection: text.max(200), idHash: hash }))
      .max(500)
      .optional(),
    branches: z
      .array(text.max(256))
      .max(500)
      .optional()
      .meta({ description: "Runs or threads. What others share with them stays." }),
    all: z.boolean().optional(),
  });
export type EraseTarget = z.infer<ReturnType<typeof eraseTarget>>;

const lasting = z.object({ kind: text, id: text, field: text });
/** A place that no erasure reaches, because the seals cover it. */
export type LastingText = z.infer<typeof lasting>;

export const textMatches = () =>
  z.object({
    artifacts: z.array(hash),
    bytes: z.array(hash),
    leftovers: z.array(text),
    vectors: z.array(z.object({ collection: text, idHash: hash })),
    cannotErase: z.array(lasting),
    notText: count.meta({
      description: "Blobs that are not text, such as pictures and archives, which were searched only as bytes.",
    }),
    nextCursor: text.nullable(),
  });
export type TextMatches = z.infer<ReturnType<typeof textMatches>>;

export const hold = z.object({
  held: z.boolean(),
  reason: text.optional(),
  followed: z
    .enum(["only", "also"])
    .optional()
    .meta({ description: "On a replica whose source holds the package: whether that is its only hold." }),
});
export type Hold = z.infer<typeof hold>;

const rule = z.object({
  keepAtLeast: count.nullable().meta({ description: "Seconds before which nothing may be erased." }),
  eraseAfter: count.nullable().meta({ description: "Seconds after which content goes by itself." }),
  followed: z
    .boolean()
    .optional()
    .meta({ description: "It is a replica's copy of its source's rule, and the source does the expiring." }),
});
export type Rule = z.infer<typeof rule>;

export const retentionRule = rule.extend({ packageId: packageName.optional(), prefix: z.string().optional() });
/** For one package, or for all whose names start with a prefix. */
export type RetentionRule = z.infer<typeof retentionRule>;

export const retention = rule.extend({
  earlier: z
    .array(z.object({ before: count, keepAtLeast: count }))
    .meta({ description: "Longer times that still hold for what the log had before an index." }),
});
/** What all its rules come to for one package. */
export type Retention = z.infer<typeof retention>;

export const expiryResult = z.object({
  expired: count,
  packages: z
    .array(z.object({ packageId: packageName, expired: count, held: z.boolean().optional(), error: text.optional() }))
    .meta({ description: "The first 100 in which anything expired, was held or failed." }),
});
export type ExpiryResult = z.infer<typeof expiryResult>;
