import { createHash } from "node:crypto";
import { describe, expect, it } from "vitest";
import { openDecoder } from "../../../clients/codec/index.ts";
import { decodeEmbeddings } from "../../../shared/codec/blocks/embeddings.ts";
import { nameOfFourcc, timeOf } from "../../../shared/codec/maif/layout.ts";
import { parsePythonJson, pythonJson } from "../../../shared/codec/maif/python-json.ts";
import { writeMaif } from "../../../shared/codec/maif/write-maif.ts";
import { verifySignature } from "../../../shared/proof/keys.ts";
import { throwawaySigner } from "../../../shared/storage/local-signer.ts";
import { encoded, fixture, signer, verdictOf } from "../../support/files.ts";
import { bytesOf, failureOf, sha256 } from "../../support/history.ts";

const NAMES = ["api", "binary", "embeddings", "empty", "image", "multimodal", "text"];
const TYPES = { TEXT: "text", EMBD: "embeddings", IMAG: "image", META: "metadata", BINA: "binary" };
const expectedOf = (name) => JSON.parse(fixture(`maif/${name}.expected.json`));

function withFooterHash(file) {
  createHash("sha256")
    .update(file.subarray(0, -48))
    .digest()
    .copy(file, file.length - 36);
  return file;
}

describe.each(NAMES)("the fixture %s", (name) => {
  const [file, expected] = [fixture(`maif/${name}.maif`), expectedOf(name)];

  it("reads with its expected values", async () => {
    const decoder = await openDecoder(file, { trust: [expected.public_key] });
    expect(await decoder.verify()).toMatchObject({
      verdict: "verified",
      format: "maif",
      size: expected.file_size,
      agent: expected.signer_id,
    });
    const { blocks, rootHash, provenance } = await decoder.manifest();
    expect([rootHash, provenance.length]).toEqual([expected.merkle_root, expected.provenance_actions.length]);
    expect(blocks.map(({ type, size, sha256, metadata, time }) => ({ type, size, sha256, metadata, time }))).toEqual(
      expected.blocks.map((block) => ({
        type: TYPES[block.type],
        size: block.data_size,
        sha256: block.data_sha256,
        metadata: block.metadata,
        time: expect.stringContaining(new Date(Math.floor(block.timestamp / 1000)).toISOString().slice(0, -1)),
      })),
    );
    for (const [id, { text, first_floats, data_sha256 }] of expected.blocks.entries()) {
      expect(sha256(await decoder.read(id))).toBe(data_sha256);
      if (text !== undefined) expect(await decoder.readText(id)).toBe(text);
      if (first_floats)
        expect(
          (await decoder.readEmbeddings(id)).flatMap((vector) => [...vector]).slice(0, first_floats.length),
        ).toEqual(first_floats);
    }
  });

  // Its metadata has 1.0, which JavaScript cannot tell from 1.
  it.skipIf(name === "multimodal")(
    "is what our writer makes of the same ids, times and key, byte for byte",
    async () => {
      const decoder = await openDecoder(file);
      const text = file.toString("latin1");
      const signatures = [
        ...[...text.matchAll(/ED25519:/g)].map(({ index }) => file.subarray(index + 8, index + 72)),
        ...[...text.matchAll(/"signature": "(\w+)"/g)].map(([, hex]) => Buffer.from(hex, "hex")),
      ];
      // The private key is gone, but the file holds its signature of each message, if we ask for the same ones.
      const sign = async (message) => signatures.find((each) => verifySignature(expected.public_key, message, each));
      const stamps = [...text.matchAll(/"(?:timestamp|signed_at)": (\d+)/g)].map(([, digits]) => Number(digits));
      const times = stamps.toSpliced(-2, 0, Number(file.readBigUInt64BE(20))).map(timeOf);
      const ids = [
        file.subarray(28, 44),
        file.subarray(44, 60),
        ...expected.blocks.map(({ block_id }) => Buffer.from(block_id, "hex")),
      ];
      const blocks = [];
      for await (const block of decoder.blocks()) blocks.push({ ...block, data: await decoder.read(block.id) });
      const written = writeMaif(blocks, {
        signer: { publicKey: expected.public_key, local: true, sign },
        agent: expected.signer_id,
        now: () => times.shift(),
        newId: () => ids.shift(),
        spool: async (stream) => [await bytesOf(stream)],
      });
      expect((await bytesOf(written)).toString("latin1")).toBe(text);
    },
  );
});

describe("a changed byte", () => {
  const [good, { public_key }] = [fixture("maif/binary.maif"), expectedOf("binary")];
  async function passing(mask, patch) {
    const passed = [];
    for (let offset = 0; offset < good.length; offset++) {
      const file = Buffer.from(good);
      file[offset] ^= mask;
      if (patch(file).equals(good)) continue;
      if ((await verdictOf(file, [public_key])).verdict !== "damaged") passed.push(offset);
    }
    return passed;
  }

  it("is always caught", async () => expect(await passing(0xff, (file) => file)).toEqual([]));

  it.each([0x01, 0x20])("gets past a recomputed footer only in the digits of signed_at (mask %i)", async (mask) => {
    const digits = good.indexOf('"signed_at": ') + 13;
    const passed = await passing(mask, withFooterHash);
    expect(passed.filter((offset) => offset < digits || offset >= digits + 16)).toEqual([]);
    expect(passed.length > 0).toBe(mask === 0x01);
  });
});

describe("what MAIF's own verifier lets through", () => {
  const good = fixture("maif/text.maif");
  const messages = async (file) => (await verdictOf(file)).faults.map(({ message }) => message);

  it("a block that is no longer marked as signed", async () => {
    const file = Buffer.from(good);
    file[444 + 11] = 2;
    expect(await messages(withFooterHash(file))).toEqual(["Block 0 has altered flags or padding"]);
  });

  it("bytes after the footer, and a cut", async () => {
    expect(await messages(Buffer.concat([good, Buffer.alloc(1)]))).toEqual([
      "The file has 4095 bytes, but its header tells of 4094",
    ]);
    expect(await messages(good.subarray(0, 100))).toEqual(["The file ends inside its header"]);
  });

  it("another version", async () => {
    const old = Buffer.concat([Buffer.from("MAIF\0\x01\0\0"), Buffer.alloc(500)]);
    expect((await failureOf(verdictOf(old))).message).toBe("This MAIF file has layout 1.0; only 2.1 (MAIF v3) is read");
  });
});

describe("signing through KMS", () => {
  const asked = [];
  const remote = { publicKey: signer.publicKey, sign: (message) => asked.push(message.length) && signer.sign(message) };

  it("takes one short signature, which certifies the file's own key", async () => {
    const file = await encoded((encoder) => encoder.addBinary(Buffer.alloc(100_000)), {
      format: "maif",
      signer: remote,
    });
    expect(asked).toEqual([expect.toSatisfy((length) => length < 4096)]);
    expect(await verdictOf(file)).toMatchObject({ verdict: "verified", blockCount: 1 });
    const { fileKey } = await (await openDecoder(file)).security();
    expect([file.includes(`"public_key": "${fileKey}"`), fileKey === signer.publicKey]).toEqual([true, false]);
  });

  it("gives no standing to a certificate that was lifted from another file", async () => {
    const honest = await encoded(() => {}, { format: "maif", signer: remote });
    const message = honest.subarray(444 + 372, honest.indexOf("}\n", 444 + 372) + 2);
    const lifted = { publicKey: signer.publicKey, sign: () => signer.sign(message) };
    const forger = throwawaySigner();
    const ids = [honest.subarray(28, 44), Buffer.alloc(16), Buffer.alloc(16)];
    const options = { now: () => "2026-05-01T10:00:00Z", spool: async (stream) => [await bytesOf(stream)] };
    const file = await bytesOf(
      writeMaif([], { ...options, signer: lifted, newSigner: () => forger, newId: () => ids.shift() }),
    );
    expect((await verdictOf(file)).faults).toEqual([{ message: "The signature does not match the key certificate" }]);
    const copy = (encoder) => encoder.addBinary(message, { type: "threadseal.maif-key" });
    expect((await failureOf(encoded(copy, { format: "maif" }))).message).toMatch("are reserved");
  });
});

it("refuses to write a time that MAIF cannot hold, and to read metadata that is nested too deeply", async () => {
  const write = (block) =>
    bytesOf(
      writeMaif([{ type: "text", data: Buffer.alloc(1), ...block }], {
        signer,
        now: () => "2026-05-01T10:00:00Z",
        spool: async (stream) => [await bytesOf(stream)],
      }),
    );
  expect((await failureOf(write({ time: "1969-01-01T00:00:00Z" }))).message).toMatch("cannot hold the time");
  const nested = Array.from({ length: 600 }).reduce((inner) => [inner], 1);
  expect((await verdictOf(await write({ metadata: { nested } }))).faults[0].message).toMatch(
    /^Block 0 has malformed metadata: /,
  );
});

it("refuses what is too large to hold, before reading it", async () => {
  const good = fixture("maif/binary.maif");
  /** The file with 2 GiB of nothing at one place, and its header's offsets from there on moved to match. */
  function stretched(at, fields) {
    const [file, gap] = [Buffer.from(good), 2 ** 31];
    for (const field of fields) file.writeBigUInt64BE(file.readBigUInt64BE(field) + BigInt(gap), field);
    const read = (start, end) => [
      start < at ? Buffer.concat([file.subarray(start)], end - start) : file.subarray(start - gap, end - gap),
    ];
    return { size: file.length + gap, read };
  }
  const provenance = Number(good.readBigUInt64BE(128));
  expect((await failureOf(verdictOf(stretched(provenance + 1, [136, 144])))).message).toMatch(
    "provenance may take at most",
  );
  expect((await failureOf(verdictOf(stretched(provenance, [128, 136, 144])))).message).toMatch(
    "block may hold at most",
  );
  const huge = (encoder) => encoder.addStream(Array(1025).fill(Buffer.alloc(2 ** 20)));
  expect((await failureOf(encoded(huge, { format: "maif" }))).message).toMatch("write a .tseal file");
  const avj = { size: 2 ** 31, read: (start, end) => [Buffer.concat([Buffer.from("AVJ1")], end - start)] };
  expect((await failureOf(verdictOf(avj))).code).toBe("ERR_TOO_LARGE");
});

it("has no name for a FourCC that MAIF does not know", () => {
  expect([nameOfFourcc("KNOW"), nameOfFourcc("XYZW")]).toEqual(["knowledge", undefined]);
});

it("spells JSON as Python does", () => {
  const value = { "😀": 1e-5, "！": [0.0001, 1.5e-10, 1e21, 2n ** 64n], 10: "é\u007f/\n", 2: null };
  const python = String.raw`{"10": "\u00e9\u007f/\n", "2": null, "\uff01": [0.0001, 1.5e-10, 1e+21, 18446744073709551616], "\ud83d\ude00": 1e-05}`;
  expect(pythonJson(value)).toBe(python);
  expect(pythonJson({ ab: 1, a: 2 })).toBe('{"a": 2, "ab": 1}');
  expect(parsePythonJson('{"NaN": [NaN, -Infinity, "a \\" NaN"]}')).toEqual({ NaN: ["NaN", "-Infinity", 'a " NaN'] });
});

it("cuts a long agent's name between characters in the header, which MAIF decodes", async () => {
  const file = await encoded((encoder) => encoder.addText("a"), { format: "maif", agent: "語".repeat(30) });
  expect(String(file.subarray(60, 124))).toBe(`did:maif:${"語".repeat(18)}\0`);
});

it("reads embeddings whose metadata has only their dimensions, as MAIF's samples do", () => {
  const read = (dimensions) =>
    decodeEmbeddings({ id: 0, metadata: { dimensions } }, new Uint8Array(Float32Array.of(1, 2, 3, 4).buffer));
  expect(read(2).map((vector) => [...vector])).toEqual([
    [1, 2],
    [3, 4],
  ]);
  expect(() => read(3)).toThrow("count × dimensions");
});
