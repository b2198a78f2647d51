import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import { promisify } from "node:util";
import { defined, type ErrorCode, ThreadsealError } from "../base/errors.ts";
import { keyFromSpki, type Signer } from "../proof/keys.ts";

/** A new Ed25519 key pair, as PEM. */
export function generateKey(): { privateKey: string; publicKey: string } {
  return generateKeyPairSync("ed25519", {
    privateKeyEncoding: { format: "pem", type: "pkcs8" },
    publicKeyEncoding: { format: "pem", type: "spki" },
  });
}

/** `name` says in errors where the key came from. */
export function pemSigner(pem: string, name: string, code: ErrorCode = "ERR_INVALID_INPUT"): Signer {
  const key = parsePrivateKey(pem);
  if (key?.asymmetricKeyType !== "ed25519")
    throw new ThreadsealError(code, `${name} is not an Ed25519 private key in PEM form, without a passphrase`);
  return {
    publicKey: defined(keyFromSpki(createPublicKey(key).export({ format: "der", type: "spki" }))),
    local: true,
    sign: (message) => promisify(sign)(null, message, key),
  };
}

/** Its key is never stored. */
export function throwawaySigner(): Signer {
  return pemSigner(generateKey().privateKey, "A new key");
}

function parsePrivateKey(pem: string): KeyObject | undefined {
  try {
    // OpenSSL would ask the terminal for a passphrase, and takes no blank lines or indentation.
    return createPrivateKey({ key: pem.trim().replace(/\s*[\r\n]\s*/g, "\n"), passphrase: "" });
  } catch {
    return undefined;
  }
}
