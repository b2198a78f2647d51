import { ThreadsealError } from "../base/errors.ts";
import { fingerprintOf, type PublicKey, toPem } from "../proof/keys.ts";
import { queryAll } from "../storage/table.ts";
import { itemValue, jsonItem, partition } from "./layout.ts";
import type { KeyInfo, TrustedKey } from "./results.ts";
import type { Store } from "./store.ts";

export function keyInfoOf(publicKey: PublicKey): KeyInfo {
  return { publicKey, fingerprint: fingerprintOf(publicKey), pem: toPem(publicKey) };
}

/** The store's own keys, then those that were added. */
export async function trustedKeys(store: Store): Promise<TrustedKey[]> {
  const own = await store.keys.publicKeys();
  const keys: TrustedKey[] = own.map((key) => ({ ...keyInfoOf(key), own: true }));
  for await (const item of queryAll(store.table, { pk: partition.trustedKeys })) {
    const { name, removed } = itemValue<{ name?: string; removed?: true }>(item);
    if (!removed && !own.includes(item.sk)) keys.push({ ...keyInfoOf(item.sk), name, own: false });
  }
  return keys;
}

export async function trustKey(store: Store, publicKey: PublicKey, name: string | undefined): Promise<TrustedKey> {
  await store.table.commit([{ put: jsonItem({ pk: partition.trustedKeys, sk: publicKey }, { name }) }]);
  return { ...keyInfoOf(publicKey), name, own: (await store.keys.publicKeys()).includes(publicKey) };
}

/** History that came in under the key stays as it was recorded. The item is marked, since request handlers cannot delete. */
export async function distrustKey(store: Store, fingerprint: string): Promise<KeyInfo> {
  const key = (await trustedKeys(store)).find((each) => each.fingerprint === fingerprint);
  if (!key) throw new ThreadsealError("ERR_NOT_FOUND", `No trusted key has the fingerprint ${fingerprint}`);
  if (key.own) throw new ThreadsealError("ERR_INVALID_INPUT", "A store always trusts its own keys");
  await store.table.commit([{ put: jsonItem({ pk: partition.trustedKeys, sk: key.publicKey }, { removed: true }) }]);
  return keyInfoOf(key.publicKey);
}
