import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import { link, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { once } from "../../base/async.ts";
import { defined, systemCode, ThreadsealError } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import { decodeText } from "../../base/text.ts";
import { fingerprintOf, keyFromSpki, type PublicKey, parsePublicKeys, type Signer, toPem } from "../../proof/keys.ts";
import type { Keys } from "../storage.ts";
import { makeFolder, syncFolder, unlessMissing, writeDurably } from "./durable-files.ts";

/**
 * A folder with the private key in `signing.pem`, made on first use, and a `.pub` file for every key
 * that the store has had. Moving `signing.pem` away therefore rotates the key, and old seals stay valid.
 */
export class KeyFiles implements Keys {
  readonly #folder: string;
  readonly signer = once(() => this.#load());

  constructor(folder: string) {
    this.#folder = folder;
  }

  async publicKeys(): Promise<PublicKey[]> {
    const keys = [(await this.signer()).publicKey];
    for (const name of (await readdir(this.#folder)).filter((file) => file.endsWith(".pub")).sort()) {
      const path = join(this.#folder, name);
      keys.push(...parsePublicKeys(decodeText(await readFile(path), path), path));
    }
    return [...new Set(keys)];
  }

  async #load(): Promise<Signer> {
    const path = join(this.#folder, "signing.pem");
    const privateKey = parsePrivateKey((await unlessMissing(readFile(path))) ?? (await this.#create(path)), path);
    const publicKey = defined(keyFromSpki(createPublicKey(privateKey).export({ format: "der", type: "spki" })));
    const publicPath = join(this.#folder, `${fingerprintOf(publicKey).slice(0, 16)}.pub`);
    if (!(await unlessMissing(readFile(publicPath)))) await writeDurably(publicPath, [toUtf8(toPem(publicKey))]);
    return { publicKey, sign: async (message) => sign(null, message, privateKey) };
  }

  async #create(path: string): Promise<Uint8Array> {
    await makeFolder(this.#folder);
    const pem = generateKeyPairSync("ed25519").privateKey.export({ format: "pem", type: "pkcs8" });
    // A link, unlike a rename, fails if another process has just made the key.
    await writeDurably(path, [toUtf8(String(pem))], { mode: 0o600, publish: link }).catch((error: unknown) => {
      if (systemCode(error) !== "EEXIST") throw error;
    });
    await syncFolder(this.#folder);
    return readFile(path);
  }
}

function parsePrivateKey(bytes: Uint8Array, path: string): KeyObject {
  try {
    const key = createPrivateKey(decodeText(bytes, path));
    if (key.asymmetricKeyType === "ed25519") return key;
  } catch {
    // Falls through to the refusal, which says more than OpenSSL's.
  }
  throw new ThreadsealError("ERR_UNAVAILABLE", `${path} is not an Ed25519 private key in PEM form`);
}
