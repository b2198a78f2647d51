import { describe, expect, it } from "vitest";
import { cosignedAt, parseWitnessKey } from "../../../shared/proof/cosignature.ts";
import { verifierKey } from "../../../shared/proof/note.ts";
import { checkTimestamp, parseRoots, timestampRequest } from "../../../shared/proof/timestamp.ts";
import { badTimestamps, certify, newAuthority, newWitness, stamp } from "../../support/attesters.ts";
import { sha256 } from "../../support/history.ts";

describe("a timestamp", () => {
  const data = Buffer.from("a checkpoint");
  const [request, genTime] = [timestampRequest(data, 7n), new Date("2026-05-01T10:00:00Z")];

  it("gives its time and its signer's name, through an intermediate and among other roots", async () => {
    const [{ root }, other] = [await newAuthority(), await newAuthority()];
    const between = await certify("CN=Between", { issuer: root, isCa: true });
    const roots = parseRoots(`Roots:\r\n${other.root.pem}\n${root.pem}`.replaceAll("\n", "\r\n"));
    for (const [subject, name] of [
      ["O=Clocks,CN=First", "First"],
      ["C=NO,O=Clocks", "Clocks"],
      ["C=NO", "an authority with no name"],
    ]) {
      const reply = await stamp(request, await certify(subject, { issuer: between }), {
        chain: [between],
        change: { genTime },
      });
      expect(await checkTimestamp(reply, { data, roots, nonce: 7n })).toEqual({ time: genTime.toISOString(), name });
    }
  });

  it("is asked for with a SHA-256 imprint, a nonce, and a request for the certificate", () => {
    const imprint = `3031300d060960864801650304020105000420${sha256(data)}`;
    expect(Buffer.from(timestampRequest(data, 7n)).toString("hex")).toBe(`303c020101${imprint}0201070101ff`);
  });

  it("is refused for each thing that can be wrong with it", async () => {
    const authority = await newAuthority();
    const [roots, good] = [parseRoots(authority.root.pem), await stamp(request, authority.signer)];
    for (const [name, reply, fault] of await badTimestamps(
      request,
      timestampRequest(Buffer.from("other"), 7n),
      authority,
    ))
      expect(await checkTimestamp(reply, { data, roots }), name).toEqual({ fault: expect.stringContaining(fault) });
    expect(await checkTimestamp(good, { data, roots, nonce: 8n })).toEqual({ fault: "answers another request" });
    const bare = await stamp(request, authority.signer, { change: { nonce: undefined } });
    expect(await checkTimestamp(bare, { data, roots, nonce: 7n })).toEqual({ fault: "answers another request" });
  });

  it.each([
    ["hello", "is not a certificate"],
    ["-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----", "malformed certificate"],
    ["-----BEGIN PRIVATE KEY-----", "private key"],
  ])("takes no root from %j", (text, cause) => expect(() => parseRoots(text)).toThrow(cause));
});

describe("a cosignature", () => {
  const [note, witness] = ["origin\n3\nAAAA\n\n— origin AAAAAAAA\n", newWitness()];
  const key = parseWitnessKey(`${witness.key}\r\n`);

  it("gives its time only for its own checkpoint, name and key", async () => {
    const line = await witness.cosign(note, 1_777_629_600n);
    const edited = (at) => {
      const bytes = Buffer.from(line.split(" ")[2], "base64");
      bytes[at] ^= 1;
      return `— witness.test ${bytes.toString("base64")}`;
    };
    expect(cosignedAt(note, line, key)).toBe("2026-05-01T10:00:00.000Z");
    const wrong = [
      edited(0),
      edited(11),
      edited(70),
      line.replace("witness", "witless"),
      line.slice(0, -8),
      "",
      await newWitness().cosign(note),
      await witness.cosign(note, 2n ** 62n),
    ];
    expect(wrong.map((each) => cosignedAt(note, each, key))).toEqual(wrong.map(() => undefined));
    expect(cosignedAt(note.replace("3", "4"), line, key)).toBeUndefined();
  });

  it("is checked under a key in either published form, and no other", () => {
    for (const text of [` ${witness.key}\n`, verifierKey("witness.test", key.publicKey)])
      expect(parseWitnessKey(text)).toEqual(key);
    for (const typed of [`06${key.publicKey}`, `04${key.publicKey}00`].map((hex) => Buffer.from(hex, "hex"))) {
      const id = sha256(Buffer.concat([Buffer.from("w\n"), typed])).slice(0, 8);
      expect(() => parseWitnessKey(`w+${id}+${typed.toString("base64")}`)).toThrow("is not an Ed25519");
    }
    for (const text of [
      "",
      witness.key.replace("witness", "other"),
      witness.key.slice(0, -4),
      `x ${witness.key}`,
      `${witness.key} x`,
    ])
      expect(() => parseWitnessKey(text)).toThrow("is not an Ed25519 verifier key");
    expect(() => parseWitnessKey(`PRIVATE+KEY+${witness.key}`)).toThrow(/^[^+]+is a private key$/);
  });
});
