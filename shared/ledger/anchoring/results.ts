import * as z from "zod";
import type { ErrorCode } from "../../base/errors.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { count, text } from "../../records/fields.ts";

export const attester = z
  .object({
    attesterId: text,
    kind: z.enum(["tsa", "witness"]),
    url: text,
    lastTry: z
      .object({
        at: text,
        outcome: z
          .enum(["anchored", "failed", "fork"])
          .meta({ description: "fork: it has seen another history of this store." }),
        message: text,
      })
      .optional(),
  })
  .meta({ id: "Attester" });

/** An RFC 3161 authority or a C2SP witness. */
export type Attester = z.infer<typeof attester>;

export const anchorStatus = z
  .object({
    intervalSeconds: count,
    attesters: z.array(attester),
    sealCount: count.meta({ description: "How many seals the store's log of seals holds." }),
    problems: z
      .array(z.object({ packageId: z.string(), message: text }))
      .meta({ description: "The first packages that the last round left out, as damaged or rewritten." }),
  })
  .meta({ id: "AnchorStatus" });
export type AnchorStatus = z.infer<typeof anchorStatus>;

/** What is wrong, the gravest first. */
export function troublesIn({ attesters, problems }: AnchorStatus): ThreadsealError[] {
  const having = (outcome: string, code: ErrorCode, word: string): ThreadsealError[] =>
    attesters
      .filter(({ lastTry }) => lastTry?.outcome === outcome)
      .map(({ url, lastTry }) => new ThreadsealError(code, `${new URL(url).origin} ${word}. ${lastTry?.message}`));
  return [
    ...having("fork", "ERR_HISTORY_DIVERGED", "reports a FORK"),
    ...problems.map(({ message }) => new ThreadsealError("ERR_STORE_DAMAGED", message)),
    ...having("failed", "ERR_UNAVAILABLE", "gave no anchor"),
  ];
}
