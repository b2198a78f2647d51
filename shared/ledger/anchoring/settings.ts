import { X509Certificate } from "node:crypto";
import { mapBounded } from "../../base/async.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import { parseWitnessKey } from "../../proof/cosignature.ts";
import { ANCHOR_LOG } from "../../proof/seal.ts";
import type { Key } from "../../storage/table.ts";
import { queryAll } from "../../storage/table.ts";
import { itemValue, jsonItem, partition } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { AnchorStatus, Attester } from "./results.ts";

const DEFAULT_INTERVAL_SECONDS = 3600;
const MOST_ATTESTERS = 16;
const INTERVAL = { pk: partition.anchorSettings, sk: "interval" };
export const LAST_ROUND = { pk: partition.anchorState, sk: "round" };

export type AttesterInput = { kind: "tsa"; url: string; root: string } | { kind: "witness"; url: string; key: string };

/** A removed one keeps its item, since exports still carry what it signed. */
export type StoredAttester = AttesterInput & { attesterId: string; removed?: true };

export interface Round {
  /** In milliseconds since 1970. */
  at: number;
  problems: AnchorStatus["problems"];
}

function attesterKey(attesterId: string): Key {
  return { pk: partition.anchorSettings, sk: `to#${attesterId}` };
}

export function lastTryKey(attesterId: string): Key {
  return { pk: partition.anchorState, sk: attesterId };
}

export async function allAttesters(store: Store): Promise<StoredAttester[]> {
  const found: StoredAttester[] = [];
  for await (const item of queryAll(store.table, { pk: partition.anchorSettings, from: "to#" }))
    found.push(itemValue(item));
  return found;
}

export async function activeAttesters(store: Store): Promise<StoredAttester[]> {
  return (await allAttesters(store)).filter(({ removed }) => !removed);
}

function isCertificate(pem: string): boolean {
  try {
    return !pem.includes("PRIVATE KEY-----") && new X509Certificate(pem).raw.length > 0;
  } catch {
    return false;
  }
}

/** Adding the same URL again replaces its root or key. */
export async function addAttester(store: Store, input: AttesterInput): Promise<AnchorStatus> {
  const invalid = (message: string): Error => new ThreadsealError("ERR_INVALID_INPUT", message);
  const url = URL.canParse(input.url) ? new URL(input.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw invalid("url must start with http:// or https://");
  if (url.username || url.password) throw invalid("url must not hold a password, since it is shown and logged");
  if (input.kind === "witness") parseWitnessKey(input.key, "key");
  else if (!isCertificate(input.root)) throw invalid("root must be a certificate in PEM form, with no private key");
  const attesterId = sha256Hex(`${input.kind} ${url.href}`).slice(0, 12);
  if ((await activeAttesters(store)).filter((each) => each.attesterId !== attesterId).length >= MOST_ATTESTERS)
    throw invalid(`A store anchors to at most ${MOST_ATTESTERS} authorities and witnesses; remove one first`);
  await store.table.commit([{ put: jsonItem(attesterKey(attesterId), { ...input, url: url.href, attesterId }) }]);
  return anchorStatusOf(store);
}

export async function removeAttester(store: Store, attesterId: string): Promise<AnchorStatus> {
  const item = await store.table.get(attesterKey(attesterId));
  if (!item) throw new ThreadsealError("ERR_NOT_FOUND", `No authority or witness has the id ${attesterId}`);
  await store.table.commit([{ put: jsonItem(item, { ...itemValue<StoredAttester>(item), removed: true }) }]);
  return anchorStatusOf(store);
}

export async function setAnchorInterval(store: Store, seconds: number): Promise<AnchorStatus> {
  await store.table.commit([{ put: jsonItem(INTERVAL, { seconds }) }]);
  return anchorStatusOf(store);
}

export async function anchorStatusOf(store: Store): Promise<AnchorStatus> {
  const read = async <T extends object>(key: Key): Promise<T | undefined> => {
    const item = await store.table.get(key);
    return item && itemValue<T>(item);
  };
  const attesters = await mapBounded(await activeAttesters(store), 16, async ({ attesterId, kind, url }) => {
    return { attesterId, kind, url, lastTry: await read<NonNullable<Attester["lastTry"]>>(lastTryKey(attesterId)) };
  });
  return {
    intervalSeconds: (await read<{ seconds: number }>(INTERVAL))?.seconds ?? DEFAULT_INTERVAL_SECONDS,
    attesters,
    sealCount: await logSize(store.table, ANCHOR_LOG),
    problems: (await read<Round>(LAST_ROUND))?.problems ?? [],
  };
}
