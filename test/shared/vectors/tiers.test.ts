import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it, vi } from "vitest";
import { readGraphFile } from "../../../shared/storage/local/vectors/graph-file.ts";
import { newStore } from "../../support/stores.ts";
import { filesUnder, idsOf, nearest, sample } from "./support.ts";

afterEach(() => vi.unstubAllEnvs());

const { rows, next } = sample(2400, 128);
const graphsIn = (folder) => filesUnder(join(folder, "vectors")).filter((path) => path.endsWith(".usearch"));
const topOf = async ({ client }, row, collection = "c") =>
  idsOf(await client.vectors.search("p", collection, { vector: row.vector, k: 1 }))[0];

it.each(["cosine", "euclidean"])("compresses a %s index, and reports its size and recall", async (metric) => {
  const { client } = await newStore();
  // Far from the origin and of unequal lengths, which naive quantizing cannot bear.
  const moved = (vector, n = 0) =>
    vector.map((x) => (metric === "cosine" ? x + 0.1 : 1e6 * (x * (1 + (n % 4) / 8) + 3)));
  const added = rows.slice(0, 1200).map((row, n) => ({ ...row, vector: moved(row.vector, n) }));
  await client.vectors.add("p", "c", added, { metric, index: "approximate" });
  const queries = Array.from({ length: 10 }, () => moved(next()));
  const truths = queries.map((query) => nearest(added, query, 10, metric));
  const sizes = [];
  for (const [compression, pcaDimensions] of [
    ["none", null],
    ["f16", null],
    ["i8", null],
    ["f16", 16],
    ["b1", null],
  ]) {
    const { recall, indexBytes } = await client.vectors.index("p", "c", { compression, pcaDimensions });
    let hits = 0;
    for (const [i, vector] of queries.entries()) {
      const result = await client.vectors.search("p", "c", { vector });
      expect(result.exact).toBe(false);
      hits += idsOf(result).filter((id) => truths[i].includes(id)).length;
    }
    expect(Math.min(recall, hits / 100), `${compression} ${pcaDimensions}`).toBeGreaterThan(0.92);
    sizes.push(indexBytes);
  }
  expect(sizes).toEqual([...new Set(sizes)].sort((a, b) => b - a));
  expect((await client.vectors.index("p", "c", { compression: "f16", pcaDimensions: 2 })).recall).toBeLessThan(0.7);
});

it("goes from cold to warm to hot, and rebuilds only an index that is gone or damaged", async () => {
  const first = await newStore();
  const { folder } = first;
  await first.client.vectors.add("p", "c", rows.slice(0, 1200), { index: "approximate" });
  expect((await first.client.vectors.stats("p", "c")).tier).toBe("cold");
  await topOf(first, rows[0]);
  await first.client.close();
  const [path] = graphsIn(folder);
  const identity = () => `${statSync(path).ino} ${statSync(path).mtimeMs}`;
  const built = identity();

  const second = await newStore(folder);
  const state = async ({ client }) =>
    client.vectors.stats("p", "c").then(({ tier, hits, indexed }) => ({ tier, indexed, ...hits }));
  expect([await topOf(second, rows[1]), await state(second)]).toEqual([
    "v1",
    { tier: "warm", indexed: 1200, cold: 1, warm: 1, hot: 0 },
  ]);
  await second.client.vectors.add("p", "c", [rows[1200]]);
  for (const n of [2, 3, 4, 1200]) expect(await topOf(second, rows[n])).toBe(`v${n}`);
  expect([await state(second), identity()]).toEqual([{ tier: "hot", indexed: 1200, cold: 1, warm: 3, hot: 2 }, built]);
  await second.client.vectors.add("p", "c", rows.slice(1201));
  expect([await topOf(second, rows[2399]), (await state(second)).indexed]).toEqual(["v2399", 2400]);

  for (const spoil of [
    () => rmSync(path),
    () => writeFileSync(path, readFileSync(path).fill(255, 0, 200)),
    () => writeFileSync(path, ""),
  ]) {
    spoil();
    const later = await newStore(folder);
    expect([(await state(later)).tier, await topOf(later, rows[9]), (await state(later)).indexed]).toEqual([
      "cold",
      "v9",
      2400,
    ]);
  }
});

it("keeps hot only what fits its memory, and searches the rest from disk", async () => {
  vi.stubEnv("THREADSEAL_VECTOR_MEMORY_MIB", "1");
  const store = await newStore();
  for (const name of ["a", "b"])
    await store.client.vectors.add("p", name, rows.slice(0, 1000), { index: "approximate" });
  for (let n = 0; n < 6; n++) for (const name of ["a", "b"]) expect(await topOf(store, rows[n], name)).toBe(`v${n}`);
  const stats = await Promise.all(["a", "b"].map((name) => store.client.vectors.stats("p", name)));
  expect(stats.map(({ tier, hits }) => [tier, hits.cold])).toEqual([
    ["warm", 1],
    ["hot", 1],
  ]);
});

it("builds a small index the same each time, and finds each of its rows", async () => {
  const [store, files] = [await newStore(), []];
  for (const name of ["c", "d"]) {
    await store.client.vectors.add("p", name, rows.slice(0, 500), { index: "approximate" });
    await topOf(store, rows[0], name);
  }
  for (const path of graphsIn(store.folder)) files.push(readFileSync(path).subarray(0, 150_000));
  expect([files.length, files[0].equals(files[1])]).toEqual([2, true]);
  for (const row of rows.slice(0, 500)) expect(await topOf(store, row)).toBe(row.id);
});

it("replaces the index file that held an erased vector, and another client's copy in memory stops counting", async () => {
  const one = await newStore();
  const two = await newStore(one.folder);
  await one.client.vectors.add("p", "c", rows.slice(0, 500), { index: "approximate" });
  expect([await topOf(one, rows[7]), graphsIn(one.folder).length]).toEqual(["v7", 1]);
  await two.client.vectors.erase("p", "c", { ids: ["v7"], reason: "asked" });
  const labels = await Promise.all(graphsIn(one.folder).map(readGraphFile));
  expect(labels.map(({ label }) => label.rows)).toEqual([499]);
  expect([await topOf(one, rows[7]), await topOf(one, rows[8])]).toEqual([
    nearest(rows.slice(0, 500), rows[7].vector, 2)[1],
    "v8",
  ]);
});
