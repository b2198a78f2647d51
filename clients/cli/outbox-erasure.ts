import { rm } from "node:fs/promises";
import { holdersIn } from "../../shared/ledger/erasure/matching.ts";
import { finderOf } from "../../shared/ledger/erasure/spellings.ts";
import type { Json } from "../../shared/records/json.ts";
import { waitingIn } from "../recorder/outbox.ts";

/** Removes the unsent writes that an erasure would have taken, and gives their number. */
export async function dropWaiting(
  folder: string,
  packageId: string,
  { matching, run, all }: { matching?: string; run?: string; all?: boolean },
): Promise<number> {
  const holds = matching === undefined ? undefined : finderOf(matching);
  const identity = { packageId, revisionId: null, revisionHash: null };
  let dropped = 0;
  for (const { path, text, write } of await waitingIn(folder, packageId)) {
    let goes: boolean | undefined = write ? all || (run !== undefined && write.batch?.branch?.name === run) : false;
    goes ||= holds?.(text);
    for (const { schema = "", payload } of holds ? (write?.batch?.artifacts ?? []) : [])
      goes ||=
        holds &&
        (
          await holdersIn(
            "",
            { schema, identity, payload: payload as Json, references: [] },
            holds,
            async () => undefined,
          )
        ).length > 0;
    if (!goes) continue;
    await rm(path, { force: true });
    dropped += 1;
  }
  return dropped;
}
