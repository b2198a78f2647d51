import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { once } from "../../base/async.ts";
import { systemCode } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import { decodeText } from "../../base/text.ts";
import { fingerprintOf, type PublicKey, parsePublicKeys, type Signer, toPem } from "../../proof/keys.ts";
import { generateKey, pemSigner } from "../local-signer.ts";
import type { Keys } from "../storage.ts";
import { makeFolder, publishOnce, syncFolder, unlessMissing, writeDurably } from "./durable-files.ts";

/**
 * A folder with the private key in `signing.pem`, made on first use, and a `.pub` file for every key
 * that the store has had. Moving `signing.pem` away therefore rotates the key, and old seals stay valid.
 */
export class KeyFiles implements Keys {
  readonly #folder: string;
  readonly #hasSigned: () => boolean;
  readonly signer = once(() => this.#load());

  /** `hasSigned` tells whether seals exist, in case the whole folder of keys is lost. */
  constructor(folder: string, hasSigned = (): boolean => false) {
    this.#folder = folder;
    this.#hasSigned = hasSigned;
  }

  async publicKeys(): Promise<PublicKey[]> {
    return [...new Set([(await this.signer()).publicKey, ...(await readPublicKeys(this.#folder))])];
  }

  async #load(): Promise<Signer> {
    const path = join(this.#folder, "signing.pem");
    const pem = (await unlessMissing(readFile(path))) ?? (await this.#create(path));
    const signer = pemSigner(decodeText(pem, path), path, "ERR_UNAVAILABLE");
    const { publicKey } = signer;
    const publicPath = join(this.#folder, `${fingerprintOf(publicKey).slice(0, 16)}.pub`);
    if (!(await unlessMissing(readFile(publicPath)))) await writeDurably(publicPath, [toUtf8(toPem(publicKey))]);
    return signer;
  }

  async #create(path: string): Promise<Uint8Array> {
    await makeFolder(this.#folder);
    const hadKey = this.#hasSigned() || (await readPublicKeys(this.#folder)).length > 0;
    // Another process may have just made the key.
    const { privateKey, publicKey } = generateKey();
    try {
      await writeDurably(path, [toUtf8(privateKey)], { mode: 0o600, publish: publishOnce });
      if (hadKey) warnOfNewKey(path, publicKey);
    } catch (error) {
      if (systemCode(error) !== "EEXIST") throw error;
    }
    await syncFolder(this.#folder);
    return readFile(path);
  }
}

function warnOfNewKey(path: string, pem: string): void {
  const [fingerprint] = parsePublicKeys(pem).map(fingerprintOf);
  process.stderr.write(
    `warning: ${path} was missing, so this store now signs with a new key, ${fingerprint}. ` +
      "Those who trust the old key will not trust this one. If you did not mean to rotate it, put the old file back.\n",
  );
}

async function readPublicKeys(folder: string): Promise<PublicKey[]> {
  const keys: PublicKey[] = [];
  for (const name of ((await unlessMissing(readdir(folder))) ?? []).filter((file) => file.endsWith(".pub")).sort()) {
    const path = join(folder, name);
    keys.push(...parsePublicKeys(decodeText(await readFile(path), path), path));
  }
  return keys;
}

/** The keys of a copy that cannot be written to. An auditor's copy should come without the private key. */
export function readOnlyKeys(folder: string, refuse: () => Promise<never>): Keys {
  return {
    signer: refuse,
    async publicKeys() {
      const path = join(folder, "signing.pem");
      const pem = await readFile(path).catch(() => undefined);
      const current = pem ? [pemSigner(decodeText(pem, path), path, "ERR_UNAVAILABLE").publicKey] : [];
      return [...new Set([...current, ...(await readPublicKeys(folder))])];
    },
  };
}
