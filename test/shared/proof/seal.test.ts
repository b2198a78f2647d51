import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { describe, expect, it } from "vitest";
import { fingerprintOf, keysFor, parsePublicKeys, toPem } from "../../../shared/proof/keys.ts";
import { signNote, verifierKey } from "../../../shared/proof/note.ts";
import { ANCHOR_LOG, openSeal, originOf, signSeal, storeIdIn } from "../../../shared/proof/seal.ts";
import { newSigner } from "../../support/containers.ts";
import { sha256 } from "../../support/history.ts";

const signer = newSigner();
const origin = originOf("ab".repeat(16), "a/b c+é");
const root = Buffer.alloc(32, 5);

describe("seals", () => {
  it("are three lines under an origin that a note's key name can hold", async () => {
    const seal = await signSeal(origin, 12, root, signer);
    expect(seal.note.split("\n").slice(0, 4)).toEqual([
      `threadseal/${"ab".repeat(16)}/a%2Fb%20c%2B%C3%A9`,
      "12",
      root.toString("base64"),
      "",
    ]);
    expect(openSeal(seal.note, signer.publicKey)).toEqual(seal);
    expect(originOf("ab", ANCHOR_LOG)).toBe("threadseal/ab");
    expect([storeIdIn(origin, "a/b c+é"), storeIdIn(origin, "a"), storeIdIn("elsewhere", "a")]).toEqual([
      "ab".repeat(16),
      undefined,
      undefined,
    ]);
  });

  it("fail under another key, and with any character changed", async () => {
    const { note } = await signSeal(origin, 12, root, signer);
    expect(openSeal(note, newSigner().publicKey)).toBeUndefined();
    const changed = [...note].map(
      (character, i) => note.slice(0, i) + (character === "A" ? "B" : "A") + note.slice(i + 1),
    );
    expect(changed.filter((each) => openSeal(each, signer.publicKey))).toEqual([]);
  });

  it("keep working with a witness's signature added, up to a limit", async () => {
    const { note } = await signSeal(origin, 12, root, signer);
    const witness = (await signNote("x\n", "witness", newSigner())).slice(3);
    expect(openSeal(note + witness, signer.publicKey)?.size).toBe(12);
    expect(openSeal(note + witness.repeat(99), signer.publicKey)?.size).toBe(12);
    for (const more of [
      witness.repeat(100),
      `x${witness}`,
      witness.replace("\n", " x\n"),
      "— witness AAAAAA==\n",
      "— witness ?\n",
    ])
      expect(openSeal(note + more, signer.publicKey)).toBeUndefined();
  });

  it.each([
    ["a padded size", `012\n${root.toString("base64")}\n`],
    ["an empty log", `0\n${root.toString("base64")}\n`],
    ["a size past 2^53", `9999999999999999\n${root.toString("base64")}\n`],
    ["a short root", "1\nAAAA\n"],
    ["a fourth line", `1\n${root.toString("base64")}\nmore\n`],
  ])("are refused with %s, even when signed", async (_, lines) => {
    expect(openSeal(await signNote(`${origin}\n${lines}`, origin, signer), signer.publicKey)).toBeUndefined();
  });
});

describe("key files", () => {
  const { publicKey } = signer;
  const pem = toPem(publicKey);

  it("are what OpenSSL reads, with the fingerprint that it gives", () => {
    expect(fingerprintOf(publicKey)).toBe(sha256(createPublicKey(pem).export({ format: "der", type: "spki" })));
  });

  it.each([
    pem,
    `${pem.replaceAll("\n", "\r\n")}\r\n\r\n`,
    JSON.stringify({ pem }),
    `# theirs\n  ${publicKey.toUpperCase()} \n`,
    verifierKey(origin, publicKey),
    pem + pem,
  ])("are read in each form", (text) => expect(parsePublicKeys(text)).toEqual([publicKey]));

  it("are refused by cause", () => {
    const other = generateKeyPairSync("x25519");
    expect(() => parsePublicKeys(other.privateKey.export({ format: "pem", type: "pkcs8" }), "k")).toThrow(
      "k is a private key",
    );
    for (const text of [
      other.publicKey.export({ format: "pem", type: "spki" }),
      "",
      `${publicKey}\nand junk`,
      `${publicKey}00`,
      `00${publicKey}`,
      `${verifierKey(origin, publicKey)} x`,
      pem.replace("=\n", "AAAAA\n"),
    ]) {
      expect(() => parsePublicKeys(text, "k")).toThrow("k is not an Ed25519 public key");
    }
  });
});

it("counts a key that is limited to prefixes only for their packages", () => {
  const keys = [{ publicKey: "any" }, { publicKey: "team", prefixes: ["other/", "team/"] }];
  expect(["team/a", "teams", undefined].map((name) => keysFor(name, keys))).toEqual([
    ["any", "team"],
    ["any"],
    ["any"],
  ]);
});
