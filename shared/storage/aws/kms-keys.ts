import { GetPublicKeyCommand, KMSClient, SignCommand } from "@aws-sdk/client-kms";
import { once } from "../../base/async.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { keyFromSpki, type PublicKey, type Signer, verifySignature } from "../../proof/keys.ts";
import type { Keys } from "../storage.ts";
import { CLIENT_CONFIG, namingActions } from "./client-config.ts";

/** `keyId` must name one key, not an alias, since its public key is read only once. */
export function kmsKeys(
  keyId: string,
  earlier: readonly PublicKey[],
  client = namingActions("kms", new KMSClient(CLIENT_CONFIG)),
): Keys {
  const signer = once(async (): Promise<Signer> => {
    const publicKey = keyFromSpki((await client.send(new GetPublicKeyCommand({ KeyId: keyId }))).PublicKey);
    if (!publicKey) throw new ThreadsealError("ERR_UNAVAILABLE", "The KMS key is not an Ed25519 key");
    return {
      publicKey,
      async sign(message) {
        const request = {
          KeyId: keyId,
          Message: message,
          MessageType: "RAW",
          SigningAlgorithm: "ED25519_SHA_512",
        } as const;
        const { Signature } = await client.send(new SignCommand(request));
        // A bad seal would stop its package for good, so no signature is stored unchecked.
        if (Signature && verifySignature(publicKey, message, Signature)) return Signature;
        throw new ThreadsealError("ERR_UNAVAILABLE", "KMS gave a signature that is not plain Ed25519 under its key");
      },
    };
  });
  return { signer, publicKeys: async () => [...new Set([(await signer()).publicKey, ...earlier])] };
}
