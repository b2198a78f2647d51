import { createPublicKey } from "node:crypto";
import { verifyCheckpoint } from "@sigstore/verify/dist/tlog/checkpoint.js";
import { verifyMerkleInclusion } from "@sigstore/verify/dist/tlog/merkle.js";
import { expect, it } from "vitest";
import { verifierKey } from "../../../shared/proof/note.ts";
import { newSigner } from "../../support/containers.ts";
import { capture } from "../../support/history.ts";
import { newStore } from "../../support/stores.ts";

function sigstoreCheck({ seal, index, leaf, hashes }, key) {
  const keyId = Buffer.from(verifierKey(seal.origin, seal.publicKey).split("+")[1], "hex");
  const entry = {
    canonicalizedBody: Buffer.from(leaf),
    inclusionProof: {
      logIndex: String(index),
      hashes: hashes.map((hash) => Buffer.from(hash, "hex")),
      checkpoint: { envelope: seal.note },
    },
  };
  const checkpoint = verifyCheckpoint(entry, [{ logID: keyId, baseURL: seal.origin, publicKey: key }]);
  verifyMerkleInclusion(entry, checkpoint);
  return checkpoint;
}

it("has Sigstore's verifier accept our seal and inclusion proofs, and refuse altered ones", async () => {
  const { client, pem } = await newStore();
  await Promise.all(Array.from({ length: 203 }, (_, n) => capture(client, n, "team/run é")));
  await client.seal("team/run é");
  const key = createPublicKey(pem);

  for (let index = 0; index < 203; index++) {
    expect(sigstoreCheck(await client.proveInclusion("team/run é", index), key).logSize).toBe(203n);
  }
  const proof = await client.proveInclusion("team/run é", 77);
  const check =
    (change, under = key) =>
    () =>
      sigstoreCheck({ ...proof, ...change }, under);
  expect(check({ seal: { ...proof.seal, note: proof.seal.note.replace("\n203\n", "\n204\n") } })).toThrow(
    "invalid checkpoint signature",
  );
  const stranger = { kty: "OKP", crv: "Ed25519", x: Buffer.from(newSigner().publicKey, "hex").toString("base64url") };
  expect(check({}, createPublicKey({ format: "jwk", key: stranger }))).toThrow("invalid checkpoint signature");
  expect(check({ leaf: proof.leaf.replace("local", "other") })).toThrow("root hash does not match");
  expect(check({ index: 76 })).toThrow("root hash does not match");
  for (const i of proof.hashes.keys())
    expect(check({ hashes: proof.hashes.with(i, "0".repeat(64)) })).toThrow("root hash does not match");
});
