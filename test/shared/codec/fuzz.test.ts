// Whatever is done to a file, reading it ends in a coded error or in the right bytes. `npm run fuzz` runs this for longer.
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { openDecoder, ThreadsealError } from "../../../clients/codec/index.ts";
import { signStatement } from "../../../shared/codec/container/statement.ts";
import { verifyContainer } from "../../../shared/codec/history/verify.ts";
import { readPng } from "../../../shared/images/png.ts";
import { GrowingTree, leafHash } from "../../../shared/proof/merkle.ts";
import { encoded, fixture, signer } from "../../support/files.ts";
import { exported, sampleHistory, sha256, step } from "../../support/history.ts";
import { SEED, shortOrLong } from "../../support/seeds.ts";
import { newStore, scratch } from "../../support/stores.ts";

const RUNS = { seed: SEED, numRuns: shortOrLong(250, 30_000) };

const place = fc.noBias(fc.nat(2 ** 30));
const mutations = fc.array(
  fc.record({
    kind: fc.constantFrom("flip", "length", "cut", "drop", "repeat", "insert"),
    at: place,
    size: fc.integer({ min: 1, max: 64 }),
    word: fc.constantFrom(0, 1, 0x7fffffff, 0xffffffff, 0x01ffffff, 0xffffff01, 0xffff),
  }),
  { minLength: 1, maxLength: 3 },
);

function mutate(original, steps) {
  return steps.reduce((file, { kind, at: anywhere, size, word }) => {
    const at = anywhere % Math.max(1, file.length);
    const [before, after] = [file.subarray(0, at), file.subarray(at)];
    const long = Buffer.from(word.toString(16).padStart(8, "0"), "hex");
    return Buffer.concat(
      {
        flip: [before, after.subarray(0, 1).map((byte) => byte ^ (1 << (size % 8))), after.subarray(1)],
        length: [before, long, after.subarray(4)],
        cut: [before],
        drop: [before, after.subarray(size)],
        repeat: [before, after.subarray(0, size), after],
        insert: [before, long, after],
      }[kind],
    );
  }, original);
}

/** The result, or undefined after a coded error. */
function coded(work) {
  return work().catch((error) => (error instanceof ThreadsealError ? undefined : Promise.reject(error)));
}

/** Reads all that can be read, through a source that objects to any range beyond the file. */
async function exercise(file) {
  const source = {
    size: file.length,
    read(start, end) {
      if (!(start >= 0 && start < end && end <= file.length)) throw new Error(`Asked for bytes ${start} to ${end}`);
      return [file.subarray(start, end)];
    },
  };
  const before = process.memoryUsage().arrayBuffers;
  const decoder = await coded(() => openDecoder(source));
  const verdict = decoder && (await coded(() => decoder.verify()))?.verdict;
  const hashes = [];
  for (let id = 0; decoder && id < 8; id++) hashes.push(await coded(async () => sha256(await decoder.read(id))));
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(128 * 2 ** 20);
  return { intact: verdict === "untrusted", hashes };
}

const pack = () =>
  encoded(async (encoder) => {
    await encoder.addText("state ".repeat(200));
    await encoder.addEmbeddings([[1, 2]]);
    await encoder.addStream([randomBytes(100)]);
    await encoder.addStream([Buffer.alloc(500)]);
  });

const SIGNED = {
  pack,
  maif: async () => fixture("maif/multimodal.maif"),
  async export() {
    const { client } = await newStore();
    await sampleHistory(client);
    return exported(client);
  },
};

it.each(Object.keys(SIGNED))("a mutated %s never verifies, and gives no wrong byte", async (name) => {
  const original = await SIGNED[name]();
  const right = await exercise(original);
  expect([right.intact, right.hashes[3]]).toEqual([true, expect.any(String)]);
  const property = fc.asyncProperty(mutations, async (steps) => {
    const file = mutate(original, steps);
    const { intact, hashes } = await exercise(file);
    expect(intact).toBe(file.equals(original));
    expect(hashes).toEqual(hashes.map((hash, id) => hash && right.hashes[id]));
  });
  await fc.assert(property, RUNS);
});

it("a container whose signer lies in its index, tables or sums gets the same verdict from both readers", async () => {
  const original = await pack();
  const statementStart = original.length - 8 - original.readUInt32BE(original.length - 8);
  const { indexOffset } = JSON.parse(original.subarray(statementStart + 34, -72));
  const rows = Array.from({ length: original.readUInt32BE(indexOffset + 10) }, (_, i) => indexOffset + 14 + i * 48);
  const startOf = (row) => (row < statementStart ? Number(original.readBigUInt64BE(row)) : indexOffset);

  async function signedAgain(body) {
    const tree = new GrowingTree();
    tree.append(leafHash([body.subarray(0, 16)]));
    for (const row of rows) {
      const table = body.subarray(startOf(row)).subarray(0, original.readUInt32BE(row + 8));
      const sums = body.subarray(startOf(row + 48) - 42 - 40 * original.readUInt32BE(row + 12), startOf(row + 48));
      body.set(leafHash([table, sums]), row + 16);
      tree.append(body.subarray(row + 16, row + 48));
    }
    tree.append(leafHash([body.subarray(indexOffset)]));
    const rootHash = Buffer.from(tree.root()).toString("hex");
    const signed = await signStatement({ kind: "pack", rootHash, indexOffset, signedAt: "now" }, signer);
    const [head, footer] = [Buffer.from("Z\0........"), Buffer.from("....TSEL")];
    for (const offset of [2, 6]) head.writeUInt32BE(signed.length, offset);
    footer.writeUInt32BE(signed.length + 10);
    return Buffer.concat([body, head, signed, footer]);
  }

  const verdicts = new Set();
  for (let offset = 16; offset < statementStart; offset++) {
    const body = Buffer.from(original.subarray(0, statementStart));
    body[offset] ^= 3;
    const file = await signedAgain(body);
    const { verdict } = await verifyContainer([file], []);
    expect((await exercise(file)).intact, `byte ${offset}`).toBe(verdict !== "damaged");
    verdicts.add(verdict);
  }
  expect(verdicts.size).toBe(2);
});

const UNSIGNED = {
  avj: async () => fixture("avj/avj-wide.avj"),
  async zip() {
    const [{ client }, path] = [await newStore(), join(scratch(), "a.zip")];
    await client.exportShadowZip("p", await step(client, null, { a: 1 }), path);
    return readFileSync(path);
  },
};

it.each(Object.keys(UNSIGNED))("a mutated %s is read or refused with a code", async (name) => {
  const original = await UNSIGNED[name]();
  expect((await exercise(original)).intact).toBe(true);
  let refused = 0;
  const property = fc.asyncProperty(mutations, async (steps) => {
    refused += (await exercise(mutate(original, steps))).intact ? 0 : 1;
  });
  await fc.assert(property, RUNS);
  expect(refused).toBeGreaterThan(RUNS.numRuns / 2);
});

it("a mutated PNG is read as it was, or refused with a code", async () => {
  const original = fixture("avj/avj-wide.png");
  const right = sha256(readPng(original, 1000).pixels);
  const property = fc.asyncProperty(mutations, async (steps) => {
    expect([undefined, right]).toContain(
      await coded(async () => sha256(readPng(mutate(original, steps), 1000).pixels)),
    );
  });
  await fc.assert(property, RUNS);
});
