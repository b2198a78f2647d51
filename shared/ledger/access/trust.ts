import { ThreadsealError } from "../../base/errors.ts";
import { fingerprintOf, type PublicKey, toPem } from "../../proof/keys.ts";
import { queryAll } from "../../storage/table.ts";
import { itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import type { KeyInfo, TrustedKey } from "./results.ts";

const DEPLOYED = "set in the deployment";

export function keyInfoOf(publicKey: PublicKey): KeyInfo {
  return { publicKey, fingerprint: fingerprintOf(publicKey), pem: toPem(publicKey) };
}

/** The store's own keys, then those that were added. */
export async function trustedKeys(store: Store): Promise<TrustedKey[]> {
  const own = await store.keys.publicKeys();
  const keys: TrustedKey[] = own.map((key) => ({ ...keyInfoOf(key), own: true }));
  for await (const item of queryAll(store.table, { pk: partition.trustedKeys })) {
    const { name, prefixes, removed } = itemValue<{ name?: string; prefixes?: string[]; removed?: true }>(item);
    if (!removed && !own.includes(item.sk)) keys.push({ ...keyInfoOf(item.sk), name, prefixes, own: false });
  }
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

/** History that came in under the key stays as it was recorded. The item is marked, since request handlers cannot delete. */
export async function distrustKey(store: Store, fingerprint: string): Promise<KeyInfo> {
  const key = (await trustedKeys(store)).find((each) => each.fingerprint === fingerprint);
  if (!key) throw new ThreadsealError("ERR_NOT_FOUND", `No trusted key has the fingerprint ${fingerprint}`);
  if (store.deployedTrust.some(({ publicKey }) => publicKey === key.publicKey))
    throw new ThreadsealError("ERR_INVALID_INPUT", `This key is ${DEPLOYED}; remove it there`);
  if (key.own) throw new ThreadsealError("ERR_INVALID_INPUT", "A store always trusts its own keys");
  await store.table.commit([{ put: jsonItem({ pk: partition.trustedKeys, sk: key.publicKey }, { removed: true }) }]);
  return keyInfoOf(key.publicKey);
}
