import * as z from "zod";
import { heldUnderKey, keyInfo, tokenInfo, trustedKey } from "../../shared/ledger/access/results.ts";
import { anchorStatus } from "../../shared/ledger/anchoring/results.ts";
import { pageOf } from "../../shared/ledger/core/paging.ts";
import { text } from "../../shared/records/fields.ts";
import type { adminRoutes } from "./routes.ts";

export const adminOutputs = {
  health: z.object({ status: z.literal("ok") }),
  getOpenApi: z.record(z.string(), z.unknown()),
  listTrustedKeys: z.object({ keys: z.array(trustedKey) }),
  trustKeys: z.object({ keys: z.array(trustedKey) }),
  distrustKey: keyInfo,
  listHeldUnderKey: pageOf(heldUnderKey),
  getAnchorStatus: anchorStatus,
  addAuthority: anchorStatus,
  addWitness: anchorStatus,
  removeAttester: anchorStatus,
  setAnchorInterval: anchorStatus,
  createToken: tokenInfo.extend({ token: text }),
  listTokens: pageOf(tokenInfo),
  revokeToken: tokenInfo,
} satisfies Record<keyof typeof adminRoutes, z.ZodType>;
