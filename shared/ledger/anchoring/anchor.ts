import { hasCode, quote, ThreadsealError } from "../../base/errors.ts";
import type { Seal } from "../../proof/seal.ts";
import { ANCHOR_LOG } from "../../proof/seal.ts";
import { lastItem } from "../../storage/table.ts";
import { itemValue, jsonItem, ordinal, partition, storeDamaged } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { sealPackage } from "../sealing/sealing.ts";
import type { Attestation } from "./attesters.ts";
import { askAuthority, askWitness } from "./attesters.ts";
import { appendNewSeals } from "./log-of-seals.ts";
import type { AnchorStatus, Attester } from "./results.ts";
import { troublesIn } from "./results.ts";
import type { Round, StoredAttester } from "./settings.ts";
import { activeAttesters, anchorStatusOf, LAST_ROUND, lastTryKey } from "./settings.ts";

/** After a failure, the next try does not wait for a longer interval. */
const RETRY_SECONDS = 300;

/** One round: appends the new seals, signs a checkpoint, and takes it to each authority and witness. */
export async function anchorNow(store: Store): Promise<AnchorStatus> {
  const attesters = await activeAttesters(store);
  if (attesters.length === 0)
    throw new ThreadsealError("ERR_INVALID_INPUT", "No authority or witness is set up; see `threadseal anchor add`");
  const problems = await appendNewSeals(store);
  const checkpoint = await sealPackage(store, ANCHOR_LOG).catch((error: unknown) => {
    if (!hasCode(error, "ERR_STORE_DAMAGED")) throw error;
    throw storeDamaged(error.message.replace(quote(ANCHOR_LOG), "anchored seals"));
  });
  if (checkpoint) await Promise.all(attesters.map((each) => takeTo(store, each, checkpoint)));
  await store.table.commit([{ put: jsonItem(LAST_ROUND, { at: Date.parse(store.now()), problems } satisfies Round) }]);
  return anchorStatusOf(store);
}

async function takeTo(store: Store, attester: StoredAttester, checkpoint: Seal): Promise<void> {
  const [pk, key] = [partition.attestations(attester.attesterId), lastTryKey(attester.attesterId)];
  const [last, earlier] = await Promise.all([lastItem(store.table, pk), store.table.get(key)]);
  const lastSeen = Number(last?.sk ?? 0);
  // An earlier timestamp is worth more than a new one. A witness is asked anyway, since it may have seen more.
  if (attester.kind === "tsa" && lastSeen >= checkpoint.size) return;
  let result: Omit<NonNullable<Attester["lastTry"]>, "at">;
  try {
    const { signed, time, name } = await (attester.kind === "tsa"
      ? askAuthority(attester, checkpoint)
      : askWitness(store, attester, checkpoint, lastSeen));
    const attestation: Attestation = {
      checkpoint: { note: checkpoint.note, publicKey: checkpoint.publicKey },
      ...signed,
    };
    await store.table.commit([{ put: jsonItem({ pk, sk: ordinal(checkpoint.size) }, attestation), if: "absent" }]);
    result = { outcome: "anchored", message: `Anchored up to seal ${checkpoint.size} at ${time}, says ${name}` };
  } catch (error) {
    if (!hasCode(error, "ERR_UNAVAILABLE", "ERR_HISTORY_DIVERGED")) throw error;
    result = { outcome: error.code === "ERR_UNAVAILABLE" ? "failed" : "fork", message: error.message };
    // Only the witness's own signature takes back its word of a fork.
    if (result.outcome === "failed" && earlier && itemValue<typeof result>(earlier).outcome === "fork") return;
  }
  await store.table.commit([{ put: jsonItem(key, { at: store.now(), ...result }) }]);
}

/** Runs a round if one is due, however many processes ask. Gives what went wrong in it, for the host to raise. */
export async function anchorIfDue(store: Store): Promise<ThreadsealError[]> {
  if ((await activeAttesters(store)).length === 0) return [];
  const [{ intervalSeconds, attesters, problems }, item] = [
    await anchorStatusOf(store),
    await store.table.get(LAST_ROUND),
  ];
  const isBehind = attesters.some(({ lastTry }) => lastTry?.outcome !== "anchored");
  const [now, waitMs] = [
    Date.parse(store.now()),
    1000 * Math.min(intervalSeconds, isBehind ? RETRY_SECONDS : Infinity),
  ];
  // A round far in the future comes from a wrong clock. The slack lets a timer of the same period catch every turn.
  if (item && Math.abs(now - itemValue<Round>(item).at) < waitMs * 0.9) return [];
  const claim = jsonItem(LAST_ROUND, { at: now, problems } satisfies Round);
  if ((await store.table.commit([{ put: claim, if: item ? { value: item.value } : "absent" }])).length > 0) return [];
  return troublesIn(await anchorNow(store));
}
