// The keys that can sign a file outside any request.

import { existsSync } from "node:fs";
import { join } from "node:path";
import type { KMSClient } from "@aws-sdk/client-kms";
import type { AwsClient } from "../../shared/base/aws-client.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import type { Signer } from "../../shared/proof/keys.ts";
import { SEALS_PREFIX } from "../../shared/storage/blobs.ts";
import { KeyFiles } from "../../shared/storage/local/key-files.ts";
import type { Keys } from "../../shared/storage/storage.ts";

export function folderKeys(folder: string): Keys {
  return new KeyFiles(join(folder, "keys"), () => existsSync(join(folder, SEALS_PREFIX)));
}

export function folderSigner(folder: string): Promise<Signer> {
  return folderKeys(folder).signer();
}

/** Signs with an `ECC_NIST_EDWARDS25519` key in AWS KMS, by id or ARN. Needs `kms:GetPublicKey` and `kms:Sign`. */
export async function kmsSigner(keyId: string, client?: AwsClient): Promise<Signer> {
  const { kmsKeys } = await import("../../shared/storage/aws/kms-keys.ts");
  const explain = (error: Error): never => {
    if (error instanceof ThreadsealError) throw error;
    throw new ThreadsealError("ERR_UNAVAILABLE", `KMS cannot sign with ${keyId}: ${error.message}`, { cause: error });
  };
  const signer = await kmsKeys(keyId, [], client as KMSClient | undefined)
    .signer()
    .catch(explain);
  return { publicKey: signer.publicKey, sign: (message) => signer.sign(message).catch(explain) };
}
