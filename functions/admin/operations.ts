import { createToken, listTokens, revokeToken } from "../../shared/ledger/access/tokens.ts";
import { distrustKey, trustedKeys, trustKey } from "../../shared/ledger/access/trust.ts";
import { listHeldUnder } from "../../shared/ledger/access/vouching.ts";
import {
  addAttester,
  anchorStatusOf,
  removeAttester,
  setAnchorInterval,
} from "../../shared/ledger/anchoring/settings.ts";
import { parsePublicKeys } from "../../shared/proof/keys.ts";
import type { Operations } from "../api/handler.ts";

export const admin: Operations<"admin"> = {
  health: async () => ({ status: "ok" }),
  getOpenApi: async () => (await import("../api/openapi.ts")).openApiDocument(),
  listTrustedKeys: async (_, { store }) => ({ keys: await trustedKeys(store) }),
  trustKeys: async ({ key, ...limits }, { store }) => ({
    keys: await Promise.all(parsePublicKeys(key, "key").map((publicKey) => trustKey(store, publicKey, limits))),
  }),
  distrustKey: (input, { store, caller }) => distrustKey(store, caller, input),
  listHeldUnderKey: (input, { store }) => listHeldUnder(store, input.fingerprint, input),
  getAnchorStatus: (_, { store }) => anchorStatusOf(store),
  addAuthority: ({ url, root }, { store }) => addAttester(store, { kind: "tsa", url, root }),
  addWitness: ({ url, key }, { store }) => addAttester(store, { kind: "witness", url, key }),
  removeAttester: ({ attesterId }, { store }) => removeAttester(store, attesterId),
  setAnchorInterval: ({ seconds }, { store }) => setAnchorInterval(store, seconds),
  createToken: (input, { store }) => createToken(store, input),
  listTokens: (input, { store }) => listTokens(store, input),
  revokeToken: ({ tokenId }, { store }) => revokeToken(store, tokenId),
};
