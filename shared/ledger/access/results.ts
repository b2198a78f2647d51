import * as z from "zod";
import { count, hash, packageName, text } from "../../records/fields.ts";
import { SCOPES } from "../core/caller.ts";

export const keyInfo = z.object({ publicKey: hash, fingerprint: hash, pem: text }).meta({ id: "Key" });
export type KeyInfo = z.infer<typeof keyInfo>;

export const trustedKey = keyInfo
  .extend({ name: text.optional(), prefixes: z.array(text).optional(), own: z.boolean() })
  .meta({ id: "TrustedKey" });
export type TrustedKey = z.infer<typeof trustedKey>;

export const tokenInfo = z
  .object({
    tokenId: text,
    name: text,
    scope: z.enum(SCOPES),
    prefixes: z.array(z.string()),
    createdAt: text,
    expiresAt: text.nullable(),
    revokedAt: text.nullable(),
  })
  .meta({ id: "Token" });
export type TokenInfo = z.infer<typeof tokenInfo>;

export const ownKey = keyInfo.extend({
  retired: z.boolean().optional().meta({ description: "Trust it for this store's old seals alone." }),
});
export type OwnKey = z.infer<typeof ownKey>;

export const heldUnderKey = z.object({
  packageId: packageName,
  origin: text,
  size: count.meta({ description: "How many entries the newest imported seal covers." }),
  publicKey: hash,
});
export type HeldUnderKey = z.infer<typeof heldUnderKey>;
