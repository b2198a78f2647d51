import { createPrivateKey, createPublicKey, generateKeyPairSync, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scanContainer } from "../../shared/codec/container/scan-container.ts";
import { writeContainer } from "../../shared/codec/container/write-container.ts";
import { bytesOf } from "./history.ts";

export function newSigner(privateKey = generateKeyPairSync("ed25519").privateKey) {
  const publicKey = Buffer.from(createPublicKey(privateKey).export({ format: "jwk" }).x, "base64url").toString("hex");
  return { publicKey, sign: async (message) => sign(null, message, privateKey) };
}

/** The signer of a store in a folder, as someone who stole its key would have it. */
export function signerOf(folder) {
  return newSigner(createPrivateKey(readFileSync(join(folder, "keys", "signing.pem"))));
}

export async function blocksOf(bytes) {
  const blocks = [];
  await scanContainer([bytes], async ({ type, time, version, metadata, data }) => {
    blocks.push({ type, time, version, metadata, data: await bytesOf(data) });
  });
  return blocks;
}

export function containerOf(blocks, signer, kind = "export") {
  return bytesOf(writeContainer(blocks, { kind, signer, now: () => "2026-05-01T10:00:00.000Z" }));
}
