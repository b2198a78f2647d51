import * as z from "zod";
import { SCOPES } from "../../shared/ledger/core/caller.ts";
import { boundedName, hash, packageName, time } from "../../shared/records/fields.ts";
import { keyText, nothing, paged, type Route } from "../api/route.ts";

const prefixes = () =>
  z
    .array(packageName)
    .min(1, "must not be empty")
    .max(20)
    .optional()
    .meta({ description: "By default, every package." });

export const adminRoutes = {
  health: {
    function: "admin",
    method: "GET",
    path: "/health",
    access: "public",
    summary: "Show that the API is up.",
    input: nothing,
  },
  getOpenApi: {
    function: "admin",
    method: "GET",
    path: "/openapi.json",
    access: "read",
    summary: "Read this document. It alone comes without the envelope.",
    input: nothing,
  },
  listTrustedKeys: {
    function: "admin",
    method: "GET",
    path: "/trusted-keys",
    access: "read",
    summary: "List the keys that the store trusts, its own included.",
    input: nothing,
  },
  trustKeys: {
    function: "admin",
    method: "POST",
    path: "/trusted-keys",
    access: "admin",
    summary: "Trust another store's keys.",
    input: () => z.object({ key: keyText(), name: boundedName(256).optional(), prefixes: prefixes() }),
  },
  distrustKey: {
    function: "admin",
    method: "POST",
    path: "/trusted-keys/{fingerprint}/remove",
    access: "admin",
    summary: "Stop trusting a key.",
    input: () => z.object({ fingerprint: hash }),
  },
  createToken: {
    function: "admin",
    method: "POST",
    path: "/tokens",
    access: "admin",
    summary: "Create a token. Only this answer shows it.",
    input: () =>
      z.object({
        name: boundedName(64),
        scope: z.enum(SCOPES),
        prefixes: prefixes(),
        expiresAt: time.optional(),
      }),
  },
  listTokens: {
    function: "admin",
    method: "GET",
    path: "/tokens",
    access: "admin",
    summary: "List tokens, without their secrets.",
    input: paged,
  },
  revokeToken: {
    function: "admin",
    method: "POST",
    path: "/tokens/{tokenId}/revoke",
    access: "admin",
    summary: "Revoke a token, at once.",
    input: () => z.object({ tokenId: z.string().regex(/^[0-9a-f]{12}$/, "must be 12 hex digits") }),
  },
} as const satisfies Record<string, Route>;
