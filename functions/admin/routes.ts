import * as z from "zod";
import { SCOPES } from "../../shared/ledger/core/caller.ts";
import { boundedName, count, hash, packageName, text, time } from "../../shared/records/fields.ts";
import { keyText, nothing, paged, type Route } from "../api/route.ts";

const prefixes = () =>
  z
    .array(packageName)
    .min(1, "must not be empty")
    .max(20)
    .optional()
    .meta({ description: "By default, every package." });

const shortId = () => z.string().regex(/^[0-9a-f]{12}$/, "must be 12 hex digits");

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
    summary: "Stop trusting a key, and vouching for what came in under it. It may be one of the store's earlier keys.",
    input: () =>
      z.object({
        fingerprint: hash,
        publicKey: hash.optional().meta({ description: "Needed for a key that was trusted only for single imports." }),
      }),
  },
  listHeldUnderKey: {
    function: "admin",
    method: "GET",
    path: "/trusted-keys/{fingerprint}/imports",
    access: "admin",
    summary: "List the logs that were imported under a key.",
    input: () => paged().extend({ fingerprint: hash }),
  },
  getAnchorStatus: {
    function: "admin",
    method: "GET",
    path: "/anchors",
    access: "admin",
    summary: "List the store's authorities and witnesses, and how each last answered.",
    input: nothing,
  },
  addAuthority: {
    function: "admin",
    method: "POST",
    path: "/anchors/authorities",
    access: "admin",
    summary: "Anchor to an RFC 3161 timestamp authority from now on.",
    input: () =>
      z.object({ url: text.max(2000), root: text.max(50_000).meta({ description: "Its root certificate, as PEM." }) }),
  },
  addWitness: {
    function: "admin",
    method: "POST",
    path: "/anchors/witnesses",
    access: "admin",
    summary: "Anchor to a C2SP witness from now on.",
    input: () => z.object({ url: text.max(2000), key: text.max(10_000).meta({ description: "Its verifier key." }) }),
  },
  removeAttester: {
    function: "admin",
    method: "POST",
    path: "/anchors/attesters/{attesterId}/remove",
    access: "admin",
    summary: "Stop anchoring to an authority or a witness. Exports still carry what it signed.",
    input: () => z.object({ attesterId: shortId() }),
  },
  setAnchorInterval: {
    function: "admin",
    method: "POST",
    path: "/anchors/interval",
    access: "admin",
    summary: "Set how often the store anchors.",
    input: () => z.object({ seconds: count.min(1).max(366 * 86_400) }),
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
    input: () => z.object({ tokenId: shortId() }),
  },
} as const satisfies Record<string, Route>;
