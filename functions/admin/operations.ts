import { createToken, listTokens, revokeToken } from "../../shared/ledger/access/tokens.ts";
import { distrustKey, trustedKeys, trustKey } from "../../shared/ledger/access/trust.ts";
import { parsePublicKeys } from "../../shared/proof/keys.ts";
import type { Operations } from "../api/handler.ts";

export const admin: Operations<"admin"> = {
  health: async () => ({ status: "ok" }),
  getOpenApi: async () => (await import("../api/openapi.ts")).openApiDocument(),
  listTrustedKeys: async (_, { store }) => ({ keys: await trustedKeys(store) }),
  trustKeys: async ({ key, ...limits }, { store }) => ({
    keys: await Promise.all(parsePublicKeys(key, "key").map((publicKey) => trustKey(store, publicKey, limits))),
  }),
  distrustKey: ({ fingerprint }, { store }) => distrustKey(store, fingerprint),
  createToken: (input, { store }) => createToken(store, input),
  listTokens: (input, { store }) => listTokens(store, input),
  revokeToken: ({ tokenId }, { store }) => revokeToken(store, tokenId),
};
