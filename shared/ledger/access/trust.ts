import { randomUUID } from "node:crypto";
import { ThreadsealError } from "../../base/errors.ts";
import { fingerprintOf, type PublicKey, toPem } from "../../proof/keys.ts";
import { queryAll } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import type { KeyInfo, OwnKey, TrustedKey } from "./results.ts";

const DEPLOYED = "set in the deployment";

function keyInfoOf(publicKey: PublicKey): KeyInfo {
  return { publicKey, fingerprint: fingerprintOf(publicKey), pem: toPem(publicKey) };
}

/** A trusted key's item, once the key is removed. Request handlers cannot delete. */
export interface Removal {
  removed: true;
  /** Tells this removal from an earlier one of the same key. */
  removalId?: string;
  removedBy?: string;
}

async function readKeyItems(store: Store): Promise<Map<PublicKey, Partial<Removal & TrustedKey>>> {
  const items = new Map<PublicKey, Partial<Removal & TrustedKey>>();
  for await (const item of queryAll(store.table, { pk: partition.trustedKeys })) items.set(item.sk, itemValue(item));
  return items;
}

export async function removedKeys(store: Store): Promise<Map<PublicKey, Partial<Removal>>> {
  return new Map([...(await readKeyItems(store))].filter(([, { removed }]) => removed));
}

/** The current one first. A retired key still opens the store's own seals, and counts for nothing else. */
export async function ownKeys(store: Store): Promise<OwnKey[]> {
  const [keys, removed] = await Promise.all([store.keys.publicKeys(), removedKeys(store)]);
  return keys.map((key) => ({ ...keyInfoOf(key), retired: removed.has(key) || undefined }));
}

/** The store's own keys, then those that were added. */
export async function trustedKeys(store: Store): Promise<TrustedKey[]> {
  const [own, items] = await Promise.all([store.keys.publicKeys(), readKeyItems(store)]);
  const keys: TrustedKey[] = own
    .filter((key) => !items.get(key)?.removed)
    .map((key) => ({ ...keyInfoOf(key), own: true }));
  for (const [key, { name, prefixes, removed }] of items)
    if (!removed && !own.includes(key)) keys.push({ ...keyInfoOf(key), name, prefixes, own: false });
  return [
    ...keys,
    ...store.deployedTrust.map(({ publicKey, prefixes }) => ({
      ...keyInfoOf(publicKey),
      name: DEPLOYED,
      prefixes,
      own: false,
    })),
  ];
}

export async function trustKey(
  store: Store,
  publicKey: PublicKey,
  { name, prefixes }: { name?: string; prefixes?: string[] },
): Promise<TrustedKey> {
  await store.table.commit([{ put: jsonItem({ pk: partition.trustedKeys, sk: publicKey }, { name, prefixes }) }]);
  return { ...keyInfoOf(publicKey), name, prefixes, own: (await store.keys.publicKeys()).includes(publicKey) };
}

/**
 * What came in under the key stays stored, but the store stops vouching for it. `publicKey` is for a key that is on no
 * list, because it was trusted for single imports.
 */
export async function distrustKey(
  store: Store,
  caller: Caller,
  { fingerprint, publicKey: given }: { fingerprint: string; publicKey?: PublicKey },
): Promise<KeyInfo> {
  const listed = (await trustedKeys(store)).map(({ publicKey }) => publicKey);
  const key = [...listed, ...(given ? [given] : [])].find((each) => fingerprintOf(each) === fingerprint);
  if (!key) throw new ThreadsealError("ERR_NOT_FOUND", `No trusted key has the fingerprint ${fingerprint}`);
  if (store.deployedTrust.some(({ publicKey }) => publicKey === key))
    throw new ThreadsealError("ERR_INVALID_INPUT", `This key is ${DEPLOYED}; remove it there`);
  if (key === (await store.keys.signer()).publicKey)
    throw new ThreadsealError("ERR_INVALID_INPUT", "The store signs with this key; rotate it first, then remove it");
  const removal: Removal = { removed: true, removalId: randomUUID(), removedBy: caller.name };
  await store.table.commit([{ put: jsonItem({ pk: partition.trustedKeys, sk: key }, removal) }]);
  return keyInfoOf(key);
}
