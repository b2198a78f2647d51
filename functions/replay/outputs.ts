import * as z from "zod";
import { ownKey } from "../../shared/ledger/access/results.ts";
import { replayResult } from "../../shared/ledger/replay/results.ts";
import { consistencyProof, heldRoot, inclusionProof } from "../../shared/ledger/sealing/results.ts";
import { seal } from "../../shared/proof/seal.ts";
import { text } from "../../shared/records/fields.ts";
import type { replayRoutes } from "./routes.ts";

export const replayOutputs = {
  replayExecution: replayResult,
  getSeal: seal,
  proveInclusion: inclusionProof,
  proveConsistency: consistencyProof,
  getKeys: z.object({ storeId: text, keys: z.array(ownKey) }),
  getHeldLog: heldRoot,
} satisfies Record<keyof typeof replayRoutes, z.ZodType>;
