import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createReadStream, existsSync, readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { createEncoder, generateKey, httpSource, localSigner, openDecoder } from "../../../clients/codec/index.ts";
import { once as onlyOnce } from "../../../shared/base/async.ts";
import { bytesSource } from "../../../shared/base/range-source.ts";
import { BlockNames } from "../../../shared/codec/blocks/block-names.ts";
import { encodeHeader } from "../../../shared/codec/container/frames.ts";
import { Decoder } from "../../../shared/codec/decoder.ts";
import { namesItsPackage, recognize } from "../../../shared/codec/formats.ts";
import { encoded, flipped, key, signer, verdictOf, watched } from "../../support/files.ts";
import { bytesOf, failureOf, sha256 } from "../../support/history.ts";
import { SEED } from "../../support/seeds.ts";
import { scratch } from "../../support/stores.ts";

const MiB = 2 ** 20;

describe.each(["tseal", "maif"])("a %s file", (format) => {
  it("gives back each kind of block, with its id, metadata and provenance", async () => {
    const path = join(scratch(), `notes.${format}`);
    const photo = join(scratch(), "photo");
    writeFileSync(photo, "PNG bytes");
    const encoder = createEncoder(path, { signer, agent: "planner" });
    const ids = [
      await encoder.addText("Été 🙂", { metadata: { big: 2n ** 70n, small: 1e-7 } }),
      await encoder.addBinary(Buffer.from([0, 1]), { type: "x-trace", agent: "tracer", version: 3 }),
      await encoder.addEmbeddings([[0.5, -1], Float32Array.of(2, 3)], { metadata: { model: "m", count: 2 } }),
      await encoder.addStream(createReadStream(photo), { type: "image" }),
      await encoder.addStream(new Blob(["web"]).stream()),
      await encoder.addStream(Buffer.alloc(0)),
    ];
    expect([ids, existsSync(path)]).toEqual([[0, 1, 2, 3, 4, 5], false]);
    expect((await encoder.finalize()).blockCount).toBe(6);

    const decoder = await openDecoder(path, { trust: [key.publicKey] });
    onTestFinished(() => decoder.close());
    expect(await decoder.verify()).toMatchObject({ verdict: "verified", format, blockCount: 6, agent: "planner" });
    expect(await decoder.readText(0)).toBe("Été 🙂");
    expect(await decoder.readEmbeddings(2)).toEqual([Float32Array.of(0.5, -1), Float32Array.of(2, 3)]);
    expect(String(await bytesOf(decoder.stream(3)))).toBe("PNG bytes");
    expect((await decoder.manifest()).blocks).toMatchObject([
      { type: "text", metadata: { big: 2n ** 70n, small: 1e-7 }, size: 10 },
      { type: "x-trace", version: 3, sha256: sha256(Buffer.from([0, 1])) },
      { type: "embeddings", metadata: { model: "m", count: 2, dimensions: 2, dtype: "float32" } },
      { type: "image" },
      { type: "binary", size: 3 },
      { size: 0 },
    ]);
    const steps = await decoder.provenance();
    expect(steps.map(({ action, agent }) => `${agent} ${action}`)).toEqual([
      "planner create",
      "planner add",
      "tracer add",
      ...Array(4).fill("planner add"),
      "planner finalize",
    ]);
    expect(steps.map(({ time }) => time)).toEqual(steps.map(({ time }) => new Date(time).toISOString()).sort());
    expect(await decoder.security()).toMatchObject({ signer: { publicKey: signer.publicKey, trusted: true } });
    expect((await failureOf(decoder.read(6))).message).toBe("There is no block 6; the file has 6");
    expect((await failureOf(decoder.readEmbeddings(1))).message).toMatch("not its metadata's count × dimensions");
  });

  it("round-trips any blocks", async () => {
    const block = fc.record({
      type: fc.constantFrom("text", "image", "security", "knowledge", "my type"),
      metadata: fc
        .dictionary(fc.string({ unit: "binary" }), fc.jsonValue({ maxDepth: 2 }))
        .map((value) => JSON.parse(JSON.stringify(value))),
      bytes: fc.uint8Array({ maxLength: 500 }),
    });
    const property = fc.asyncProperty(fc.array(block, { maxLength: 5 }), async (blocks) => {
      const add = (encoder) => Promise.all(blocks.map(({ bytes, ...options }) => encoder.addBinary(bytes, options)));
      const decoder = await openDecoder(new Blob([await encoded(add, { format })]), { trust: [key.publicKey] });
      expect((await decoder.verify()).verdict).toBe("verified");
      const read = [];
      for await (const { id, type, metadata } of decoder.blocks())
        read.push({ type, metadata, bytes: new Uint8Array(await decoder.read(id)) });
      expect(read).toEqual(blocks);
    });
    await fc.assert(property, { seed: SEED, numRuns: 40 });
  });

  it("lists every damaged block, withholds those, and still gives the others", async () => {
    const blocks = Array.from({ length: 6 }, () => randomBytes(400_000));
    const good = await encoded((encoder) => Promise.all(blocks.map((bytes) => encoder.addBinary(bytes))), { format });
    const file = flipped(good, ...[1, 4].map((id) => good.indexOf(blocks[id]) + 9));
    const { faults } = await verdictOf(file);
    expect(faults.filter(({ block }) => block !== undefined).map(({ block }) => block)).toEqual([1, 4]);
    const decoder = await openDecoder(file);
    expect(sha256(await decoder.read(0))).toBe(sha256(blocks[0]));
    expect((await failureOf(decoder.read(1))).code).toBe("ERR_CONTAINER_DAMAGED");
    expect((await failureOf(decoder.stream(4).next())).code).toBe("ERR_CONTAINER_DAMAGED");
    expect(sha256(await decoder.read(1, { unverified: true }))).toBe(sha256(flipped(blocks[1], 9)));
  });

  it("reads nothing from a signer outside the trusted keys", async () => {
    const file = await encoded((encoder) => encoder.addText("a"), { format });
    const decoder = await openDecoder(file, { trust: [generateKey().publicKey] });
    expect((await decoder.verify()).verdict).toBe("untrusted");
    expect((await failureOf(decoder.read(0))).code).toBe("ERR_UNTRUSTED");
  });

  it("commits to the file that it continues", async () => {
    const first = await (await openDecoder(await encoded((encoder) => encoder.addText("a"), { format }))).info();
    const twin = await (await openDecoder(await encoded((encoder) => encoder.addText("b"), { format }))).info();
    const next = await openDecoder(await encoded((encoder) => encoder.addText("c"), { format, predecessor: first.id }));
    expect(twin.id).not.toBe(first.id);
    expect(await next.verify()).toMatchObject({ predecessor: first.id });
    expect((await next.provenance())[0].action).toBe("continue");
  });

  it("leaves no file after a failed stream or an abort, and keeps the one that was there", async () => {
    const folder = scratch();
    const path = join(folder, `a.${format}`);
    writeFileSync(path, "earlier");
    const failing = createEncoder(path, { signer });
    async function* broken() {
      yield randomBytes(5 * MiB);
      throw new Error("the pipe broke");
    }
    expect((await failureOf(failing.addStream(broken()))).message).toBe("the pipe broke");
    expect((await failureOf(failing.finalize())).message).toBe("the pipe broke");
    const aborted = createEncoder(path, { signer });
    await aborted.addText("a");
    await aborted.abort();
    expect((await failureOf(aborted.addText("b"))).message).toMatch("aborted");
    expect([readdirSync(folder), String(await bytesOf(createReadStream(path)))]).toEqual([[`a.${format}`], "earlier"]);
  });
});

describe("the encoder", () => {
  it.each([
    [(encoder) => encoder.addEmbeddings([[1, 2], [3]]), "vectors[1] has 1 dimensions, but vectors[0] has 2"],
    [(encoder) => encoder.addEmbeddings([[1, Number.NaN]]), "vectors[0][1] is not a finite float32"],
    [(encoder) => encoder.addEmbeddings([[1e39]]), "vectors[0][0] is not a finite float32"],
    [(encoder) => encoder.addEmbeddings([1, 2]), "vectors[0] must be a list of numbers"],
    [
      (encoder) => encoder.addEmbeddings([[1]], { metadata: { dimensions: 2 } }),
      "metadata.dimensions is 2, but the vectors give 1",
    ],
    [(encoder) => encoder.addBinary(Buffer.alloc(7), { type: "embeddings" }), "The block has 7 bytes"],
    [(encoder) => encoder.addText("cut \ud83d"), "text holds a lone surrogate"],
    [(encoder) => encoder.addText("a", { metadata: { at: [Number.NaN] } }), "metadata.at[0] is NaN"],
    [(encoder) => encoder.addText("a", { metadata: [] }), "metadata must be an object"],
    [(encoder) => encoder.addText("a", { metadata: { a: "a".repeat(5 * MiB) } }), "metadata is over 4 MiB"],
    [(encoder) => encoder.addBinary(Buffer.alloc(1), { type: "" }), "type must not be empty"],
    [(encoder) => encoder.addBinary(Buffer.alloc(1), "image"), "options: Invalid input: expected object"],
    [(encoder) => encoder.addStream([], null), "options: Invalid input: expected object"],
    [(encoder) => encoder.addStream(5), "stream must be a stream"],
  ])("refuses a bad block and goes on (%#)", async (add, message) => {
    const file = await encoded(async (encoder) => {
      expect((await failureOf(add(encoder))).message).toContain(message);
      expect(await encoder.addText("fine")).toBe(0);
    });
    expect(await verdictOf(file)).toMatchObject({ verdict: "verified", blockCount: 1 });
  });

  it("gives each block its own options, however little they differ from its neighbour's", async () => {
    const changes = [{}, { type: "note" }, { version: 2 }, { agent: "critic" }, { metadata: { n: 1 } }];
    const wanted = changes.flatMap((change) => [{}, change, change, {}]);
    const file = await encoded((encoder) =>
      Promise.all(wanted.map((each) => encoder.addBinary(Buffer.alloc(1), each))),
    );
    const decoder = await openDecoder(file);
    const blocks = await Promise.all(wanted.map((_, id) => decoder.block(id)));
    expect(blocks.map(({ type, version, agent, metadata }) => [type, version, agent === "critic", metadata])).toEqual(
      wanted.map(({ type = "binary", version = 1, agent, metadata = {} }) => [type, version, Boolean(agent), metadata]),
    );
  });

  it("takes buffers that the caller reuses", async () => {
    const buffer = Buffer.alloc(MiB);
    function* refilled() {
      for (let n = 1; n <= 6; n++) yield buffer.fill(n);
    }
    const decoder = await openDecoder(
      await encoded(async (encoder) => {
        for (const bytes of refilled()) await encoder.addBinary(bytes);
        await encoder.addStream(refilled());
      }),
    );
    const whole = await decoder.read(6);
    expect([(await decoder.read(0))[0], (await decoder.read(4))[0], whole[0], whole[3 * MiB]]).toEqual([1, 5, 1, 4]);
  });

  it("keeps every block right while several files share its recycled buffers", async () => {
    async function roundTrip(format) {
      const path = join(scratch(), `a.${format}`);
      const [encoder, hashes] = [createEncoder(path, { signer }), []];
      for (let n = 0; n < 60; n++) {
        const bytes = randomBytes(n % 20 === 19 ? 9 * MiB : 600_000 + n);
        hashes.push(sha256(bytes));
        await encoder.addBinary(bytes);
      }
      await encoder.finalize();
      const decoder = await openDecoder(path, { trust: [key.publicKey] });
      const [{ verdict }, { blocks }] = [
        await decoder.verify(),
        await decoder.manifest().finally(() => decoder.close()),
      ];
      expect([verdict, blocks.map((block) => block.sha256)]).toEqual(["verified", hashes]);
    }
    await Promise.all(["tseal", "tseal", "maif"].map(roundTrip));
  });

  it("names a path that it cannot write, and a key that is not one", async () => {
    const encoder = createEncoder(join(scratch(), "none", "a.tseal"), { signer });
    expect((await failureOf(encoder.addText("a"))).message).toMatch(/Cannot write .*a.tseal: no such file or folder/);
    expect(() => localSigner(key.publicKey)).toThrow("is not an Ed25519 private key");
    expect(
      localSigner(Buffer.from(`\ufeff\r\n${key.privateKey.replaceAll("\n", "\r\n\r\n")}`, "utf16le")).publicKey,
    ).toBe(signer.publicKey);
  });
});

describe("random access", () => {
  const large = randomBytes(17 * MiB);
  const many = onlyOnce(() =>
    encoded(async (encoder) => {
      await encoder.addBinary(large);
      // A stream gets a chunk to itself, so the index outgrows the first read of the tail.
      for (let n = 0; n < 1500; n++) await encoder.addStream([Buffer.from(`lone ${n}`)]);
      for (let n = 0; n < 3000; n++) await encoder.addBinary(n === 2000 ? Buffer.from("needle") : randomBytes(1000));
    }),
  );

  it("proves one small block in four ranged reads, of a small part of the file", async () => {
    const source = watched(await many());
    expect(await (await openDecoder(source)).readText(3501)).toBe("needle");
    expect(source.reads).toHaveLength(4);
    expect(source.reads.reduce((sum, length) => sum + length)).toBeLessThan(1.3 * MiB);
  });

  it("does so over HTTP, and notices a file that changes or a server without ranges", async () => {
    const [file, served] = [await many(), { requests: 0, etag: "a", ranges: true }];
    const server = createServer(({ headers }, response) => {
      served.requests += 1;
      const [start, last] = headers.range.match(/\d+/g).map(Number);
      if (!served.ranges) return response.end("whole");
      response.writeHead(206, { "content-range": `bytes ${start}-${last}/${file.length}`, etag: served.etag });
      response.end(file.subarray(start, last + 1));
    }).listen(0, "127.0.0.1");
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, "listening");
    const url = `http://127.0.0.1:${server.address().port}/a.tseal?signature=secret`;
    const decoder = await openDecoder(await httpSource(url));
    expect([await decoder.readText(3501), served.requests]).toEqual(["needle", 4]);
    served.etag = "b";
    expect((await failureOf(decoder.read(1))).message).toMatch(/a.tseal: it changed while/);
    served.ranges = false;
    expect((await failureOf(httpSource(url))).message).toMatch(/a.tseal: the server does not answer ranged reads$/);
  });

  it("streams a large block only once it is proven, even if the file changes between the readings", async () => {
    const file = await encoded((encoder) => encoder.addBinary(large));
    expect(sha256(await bytesOf((await openDecoder(file)).stream(0)))).toBe(sha256(large));
    expect((await failureOf((await openDecoder(flipped(file, 16 * MiB))).stream(0).next())).code).toBe(
      "ERR_CONTAINER_DAMAGED",
    );
    expect((await verdictOf(flipped(file, 16 * MiB))).faults).toEqual([
      { block: 0, message: 'Block 0 ("binary") does not match its hash' },
    ]);
    const stream = (await openDecoder(file)).stream(0);
    await stream.next();
    file[5 * MiB] ^= 1;
    expect((await failureOf(stream.next())).code).toBe("ERR_CONTAINER_DAMAGED");
  });

  it("hashes a large file on other threads, and finds the same faults", async () => {
    const path = join(scratch(), "large.tseal");
    const good = await encoded(async (encoder) => {
      await encoder.addStream([large, large, large]);
      for (let n = 0; n < 16; n++) await encoder.addBinary(large.subarray(n * MiB, (n + 1) * MiB));
      await encoder.addStream([Buffer.alloc(5 * MiB), large]);
    });
    const secondFrameHead = good.indexOf(large.subarray(4 * MiB, 4 * MiB + 32)) - 10;
    for (const [offsets, blocks] of [
      [[], []],
      [
        [40 * MiB, 60.5 * MiB, 80 * MiB],
        [0, 10, 17],
      ],
      [[secondFrameHead + 9], [0]],
    ]) {
      const file = flipped(good, ...offsets);
      writeFileSync(path, file);
      const decoder = await openDecoder(path, { trust: [key.publicKey] });
      const result = await decoder.verify().finally(() => decoder.close());
      expect([result, result.faults?.map(({ block }) => block) ?? []]).toEqual([await verdictOf(file), blocks]);
    }
  });

  it("names the blocks that share damaged compressed bytes, and can try again", async () => {
    const good = await encoded((encoder) => Promise.all([1, 2, 3].map((n) => encoder.addText(`${n}`.repeat(9000)))));
    const file = flipped(good, 16 + 10 + good.readUInt32BE(18) + 12);
    expect((await verdictOf(file)).faults).toEqual([
      { block: 0, message: expect.stringMatching(/^In blocks 0 to 2, /) },
    ]);
    const decoder = await openDecoder(file);
    expect((await failureOf(decoder.read(1))).code).toBe("ERR_CONTAINER_DAMAGED");
    good.copy(file);
    expect((await decoder.readText(1))[0]).toBe("2");
  });

  it("refuses text that is not UTF-8, and a block too large to hold", async () => {
    const zeros = Buffer.alloc(64 * MiB);
    const file = await encoded(async (encoder) => {
      await encoder.addBinary(Buffer.from([0xff]));
      await encoder.addStream([...Array(16).fill(zeros), Buffer.alloc(1)]);
    });
    const decoder = await openDecoder(file);
    expect((await failureOf(decoder.readText(0))).message).toBe('Block 0 ("binary") is not UTF-8 text');
    expect((await failureOf(decoder.read(1))).message).toBe("Block 1 is over 1 GiB; stream it");
  });
});

it("gives each block a path of its own that stays inside a folder", () => {
  const names = new BlockNames();
  const blocks = [{ name: "a/b.txt" }, { name: "a/b.txt" }, { name: "../c" }, { name: "/c", format: "png" }, {}];
  expect(blocks.map((metadata, id) => names.nameOf({ id, type: "binary", metadata }))).toEqual([
    "a/b.txt",
    "a/b-1.txt",
    "block-2.bin",
    "block-3.png",
    "block-4.bin",
  ]);
});

it("tells history from blocks, and closes a decoder that holds no file", async () => {
  const pack = await encoded(() => {});
  expect([pack, encodeHeader("export"), Buffer.from("PK..")].map(namesItsPackage)).toEqual([false, true, true]);
  const decoder = new Decoder(await recognize(bytesSource(pack)));
  expect([(await decoder.info()).blockCount, await decoder.close()]).toEqual([0, undefined]);
});
