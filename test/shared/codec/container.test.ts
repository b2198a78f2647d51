import { randomBytes } from "node:crypto";
import { brotliCompressSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { openDecoder } from "../../../clients/codec/index.ts";
import { DigestList } from "../../../shared/base/digest-list.ts";
import { encodeFrameHead, encodeHeader } from "../../../shared/codec/container/frames.ts";
import { scanContainer } from "../../../shared/codec/container/scan-container.ts";
import { verifyContainer } from "../../../shared/codec/history/verify.ts";
import { openSeal } from "../../../shared/proof/seal.ts";
import { blocksOf, containerOf, newSigner } from "../../support/containers.ts";
import { failureOf, sha256 } from "../../support/history.ts";

const signer = newSigner();
const pack = (blocks) => containerOf(blocks, signer, "pack");
const manifestOf = async (bytes) => (await openDecoder(bytes)).manifest();

/** Verifies as a stream, and expects the reader with random access to come to the same verdict. */
async function verify(bytes) {
  const result = await verifyContainer([bytes], [signer.publicKey]);
  expect((await (await openDecoder(bytes, { trust: [signer.publicKey] })).verify()).verdict).toBe(result.verdict);
  return result;
}

const faultOf = async (bytes) => (await verify(bytes)).faults?.[0].message;

async function* streamed(bytes, size = 1000) {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

describe("a container", () => {
  it("gives back any blocks, however they were fed in and however the file is read", async () => {
    const block = fc.record({
      type: fc.string({ minLength: 1 }),
      metadata: fc.dictionary(fc.string(), fc.string({ unit: "binary" }), { noNullPrototype: true }),
      bytes: fc.uint8Array({ maxLength: 3000 }),
      stream: fc.boolean(),
    });
    const property = fc.asyncProperty(
      fc.array(block, { maxLength: 6 }),
      fc.integer({ min: 1, max: 500 }),
      async (blocks, pieceSize) => {
        const file = await pack(
          blocks.map(({ bytes, stream, ...head }) => ({ ...head, data: stream ? streamed(bytes) : bytes })),
        );
        const listed = (
          await manifestOf({ size: file.length, read: (start, end) => streamed(file.subarray(start, end), pieceSize) })
        ).blocks;
        expect(listed).toMatchObject(
          blocks.map(({ type, metadata, bytes }, id) => ({
            id,
            type,
            metadata,
            size: bytes.length,
            sha256: sha256(bytes),
          })),
        );
        expect((await blocksOf(file)).map(({ data }) => data)).toEqual(blocks.map(({ bytes }) => Buffer.from(bytes)));
      },
    );
    await fc.assert(property, { seed: 3, numRuns: 100 });
  });

  it("cuts large blocks into frames, and compresses only where that pays", async () => {
    const [noise, text] = [randomBytes(9_000_000), Buffer.alloc(9_000_000, "agent state ")];
    const file = await pack([
      { type: "binary", data: noise },
      { type: "text", data: streamed(text, 70_000) },
    ]);
    expect((await blocksOf(file)).map(({ data }) => sha256(data))).toEqual([sha256(noise), sha256(text)]);
    expect(file.length - noise.length).toBeLessThan(2000);
    file[5_000_000] ^= 1;
    expect(await faultOf(file)).toBe('Block 0 ("binary") does not match its hash');
  });

  it("keeps a stream that outgrows its first buffer, at any point", async () => {
    const data = randomBytes(20_000);
    const file = await pack([1000, 4096, 8192, 8193].map((size) => ({ type: "binary", data: streamed(data, size) })));
    expect((await blocksOf(file)).map((block) => sha256(block.data))).toEqual(Array(4).fill(sha256(data)));
  });

  it("gives a visitor the digest of a streamed block that it did not read", async () => {
    const digests = [];
    await scanContainer([await pack([{ type: "text", data: streamed(Buffer.from("abc")) }])], async (block) => {
      digests.push(await block.digest());
    });
    expect(digests).toEqual([{ size: 3, sha256: sha256("abc") }]);
  });

  it("finds repeats that are far apart, and spends under 100 bytes on a block", async () => {
    const state = randomBytes(300_000);
    expect((await pack(Array(40).fill({ type: "binary", data: state }))).length).toBeLessThan(350_000);
    const many = await pack(Array.from({ length: 10_000 }, () => ({ type: "binary", data: randomBytes(64) })));
    expect(many.length / 10_000 - 64).toBeLessThan(100);
    expect((await manifestOf(many)).blocks.at(-1).id).toBe(9999);
  });

  it("notices each changed bit of a pack that has every kind of chunk", async () => {
    const file = await pack([
      { type: "text", data: Buffer.alloc(200, "ab") },
      { type: "text", data: Buffer.alloc(0) },
      { type: "binary", data: streamed(randomBytes(20)) },
      { type: "text", data: streamed(Buffer.alloc(200, "cd")) },
      { type: "binary", data: randomBytes(10) },
      { type: "binary", data: randomBytes(10) },
    ]);
    expect((await verify(file)).verdict).toBe("verified");
    const unnoticed = [];
    for (let bit = 0; bit < file.length * 8; bit++) {
      const copy = Buffer.from(file);
      copy[bit >> 3] ^= 1 << (bit & 7);
      // Listing every fault takes far longer than finding the first, so that reader gets one bit of each byte.
      const result = await ((bit & 7) === (bit >> 3) % 8 ? verify(copy) : verifyContainer([copy], [signer.publicKey]));
      if (result.verdict !== "damaged") unnoticed.push(bit);
    }
    expect(unnoticed).toEqual([]);
  });

  it("says verified only for a trusted key", async () => {
    const file = await pack([]);
    expect(await verifyContainer([file], [newSigner().publicKey])).toMatchObject({
      verdict: "untrusted",
      kind: "pack",
      signer: { trusted: false },
    });
  });

  it("signs a statement that cannot pass for a seal", async () => {
    const signed = [];
    await containerOf([], { ...signer, sign: (message) => signed.push(message) && signer.sign(message) }, "pack");
    expect(signed).toHaveLength(1);
    const text = Buffer.from(signed[0]).toString();
    expect(text).toMatch(/^threadseal statement v1\n\{.*"kind":"pack".*\}\n$/);
    expect(openSeal(`${text}\n— threadseal AAAAAAAA\n`, signer.publicKey)).toBeUndefined();
  });

  it("refuses to write metadata that no reader would take", async () => {
    const error = await failureOf(
      pack([{ type: "text", metadata: { note: "x".repeat(33 * 2 ** 20) }, data: Buffer.alloc(1) }]),
    );
    expect(error.code).toBe("ERR_TOO_LARGE");
  });
});

describe("a hostile file", () => {
  const frame = (kind, stored, length = stored.length) =>
    Buffer.concat([
      encodeFrameHead({ kind, compressed: length !== stored.length, storedLength: stored.length, length }),
      stored,
    ]);
  const file = (...frames) => Buffer.concat([encodeHeader("pack"), ...frames]);
  const head = { type: "text", time: "t", version: 1, metadata: {} };

  it("is refused when a frame inflates past its stated size", async () => {
    const bomb = brotliCompressSync(Buffer.alloc(5_000_000));
    expect(await faultOf(file(frame("T", bomb, 1000)))).toBe(
      "The frame at byte 16 does not inflate to its stated size",
    );
  });

  it("is refused for a length before anything is allocated", async () => {
    const huge = encodeFrameHead({ kind: "T", compressed: false, storedLength: 2 ** 32 - 1, length: 2 ** 32 - 1 });
    expect(await faultOf(file(huge))).toBe("The frame at byte 16 is malformed");
  });

  it("cannot hide bytes behind a Brotli stream", async () => {
    const table = Buffer.from(JSON.stringify(Array(9).fill(head)));
    const stored = Buffer.concat([brotliCompressSync(table), Buffer.from("hidden")]);
    expect(await faultOf(file(frame("T", stored, table.length)))).toMatch("does not inflate");
  });

  it("cannot hide bytes behind a chunk's blocks", async () => {
    const data = frame("D", Buffer.from("hidden"));
    const empty = Buffer.concat([Buffer.alloc(8), Buffer.from(sha256(""), "hex")]);
    const sums = frame("S", Buffer.concat([Buffer.from(sha256(data.subarray(0, 10)), "hex"), empty, empty]));
    expect(await faultOf(file(frame("T", Buffer.from(JSON.stringify([head, head]))), data, sums))).toMatch(
      "longer than its blocks",
    );
  });

  it("is told apart from a newer format and from another format", async () => {
    const newer = await pack([]);
    newer.set([0, 2, 0xff, 0xfd], 8);
    expect(await failureOf(verify(newer))).toMatchObject({
      code: "ERR_UNSUPPORTED_FORMAT",
      message: expect.stringMatching(/format 2; update/),
    });
    expect((await failureOf(verify(Buffer.from("PK\x03\x04 a zip file")))).message).toBe(
      "This is not a Threadseal container",
    );
  });

  it("reports its damage ahead of what a visitor made of it", async () => {
    const good = await pack([
      { type: "text", data: randomBytes(9) },
      { type: "text", data: randomBytes(9) },
    ]);
    const object = () => Promise.reject(new Error("objection"));
    expect((await failureOf(scanContainer([good], object))).message).toBe("objection");
    expect((await failureOf(scanContainer([good.subarray(0, -1)], object))).code).toBe("ERR_CONTAINER_DAMAGED");
  });
});

it("keeps a digest list's order and membership as it grows", () => {
  const digests = Array.from({ length: 5000 }, () => randomBytes(32));
  const list = new DigestList();
  for (const digest of digests.slice(0, 2500)) list.push(digest);
  expect(digests.map((digest) => list.has(digest))).toEqual(digests.map((_, i) => i < 2500));
  expect(Buffer.from(list.at(1234))).toEqual(digests[1234]);
});

it("refuses another container's signed statement in place of its own", async () => {
  const [a, b] = await Promise.all(["a", "b"].map((text) => pack([{ type: "text", data: Buffer.from(text) }])));
  const tail = a.readUInt32BE(a.length - 8) + 8;
  expect(await faultOf(Buffer.concat([a.subarray(0, -tail), b.subarray(-tail)]))).toBe(
    "The content is not what was signed",
  );
});
