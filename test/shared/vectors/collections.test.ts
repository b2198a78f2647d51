import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { LOCAL_CALLER } from "../../../shared/ledger/core/caller.ts";
import { addVectors } from "../../../shared/vectors/add.ts";
import { Collections } from "../../../shared/vectors/collections.ts";
import { compileFilter } from "../../../shared/vectors/filter.ts";
import { all, capture, entriesOf, exported, failureOf, step } from "../../support/history.ts";
import { historyItems, newServer, newStore } from "../../support/stores.ts";
import { bytesOfVector, filesHolding, filesUnder, idsOf, nearest, sample } from "./support.ts";

const { rows, next } = sample(60, 8);
const blobsIn = (folder) => filesUnder(join(folder, "blobs"));

it("gives back exactly what was added, also after export and import", async () => {
  const [source, target] = [await newStore(), await newServer()];
  const { bundleHash } = await capture(source.client, "the page");
  const metadata = JSON.parse('{"__proto__":1,"text":"a\\u0000b \\ud83d"}');
  metadata.big = 9007199254740993n;
  const odd = { id: "é/1 +%&#", vector: [0.1, -0, 1e-40], metadata, source: bundleHash };
  await source.client.vectors.add("a/b", "x y/é", [{ id: 7, vector: [1, 2, 3] }], { model: "m" });
  await source.client.vectors.add("p", "x y/é", [odd], { model: "m" });
  await step(source.client, null, "not vectors", "vectors/other");
  await target.client.importContainer(await exported(source.client), { trust: [source.pem] });
  expect(await target.client.vectors.get("p", "x y/é", odd.id)).toEqual({
    ...odd,
    vector: [Math.fround(0.1), 0, Math.fround(1e-40)],
  });
  expect(await source.client.vectors.get("a/b", "x y/é", 7)).toEqual({ id: "7", vector: [1, 2, 3], metadata: {} });
  await target.client.vectors.add("p", "a", [], { dimensions: 2, metric: "euclidean" });
  expect(await all((cursor) => target.client.vectors.listCollections("p", { cursor, limit: 1 }))).toMatchObject([
    { collection: "a", dimensions: 2, metric: "euclidean", model: null },
    { collection: "x y/é", dimensions: 3, metric: "cosine", model: "m", compression: "f16" },
  ]);
  const { data } = await target.send("POST", "/vectors/search", {
    packageId: "p",
    collection: "x y/é",
    vector: [1, 0, 0],
  });
  expect(data.matches).toMatchObject([{ id: odd.id, source: bundleHash }]);
});

it("refuses a bad vector by its place, and writes nothing", async () => {
  const { client, folder } = await newStore();
  await client.vectors.add("p", "c", rows, { model: "m", partitionKey: "team" });
  const [before, blobs, good] = [historyItems(folder), blobsIn(folder), { ...rows[0], id: "good" }];
  for (const [change, message] of [
    [{ vector: [1, 2] }, "vector has 2 dimensions, but the collection has 8"],
    [{ vector: [1, Number.NaN] }, "vector[1] is not a finite float32"],
    [{ vector: [1e39] }, "vector[0] is not a finite float32"],
    [{ vector: new Float32Array(8) }, "vector is zero"],
    [{ vector: new Float32Array(8).fill(1e30) }, "vector is longer"],
    [{ model: "other" }, 'the model is "other", but the collection holds vectors of "m"'],
    [{ id: "" }, "id must"],
    [{ embedding: [1] }, 'it: Unrecognized key: "embedding"'],
    [{ metadata: {} }, 'metadata needs a text or a number under "team"'],
    [{ metadata: { team: "語".repeat(14_000) } }, "metadata is over 40 KiB"],
    [{ source: "0".repeat(64) }, "source: There is no artifact"],
  ]) {
    const failure = await failureOf(client.vectors.add("p", "c", [good, { ...good, id: "bad", ...change }]));
    expect(failure.message).toContain(`vectors[1]: ${message}`);
  }
  for (const [settings, message] of [
    [{ metric: "euclidean" }, 'metric is "euclidean", but the collection was created with "cosine"'],
    [{ pcaDimensions: 8 }, "pcaDimensions must be under"],
  ])
    expect((await failureOf(client.vectors.add("p", "c", [good], settings))).message).toContain(message);
  expect((await failureOf(client.vectors.search("p", "c", { vector: good.vector, model: "x" }))).message).toContain(
    "the model",
  );
  const sealed = (items) => items.filter(({ pk }) => !/^(?:seal|tree)#/.test(pk));
  expect([sealed(historyItems(folder)), blobsIn(folder)]).toEqual([sealed(before), blobs]);
});

it("streams a large addition into a few segments, all or nothing", async () => {
  const { client, folder } = await newServer();
  function* many(last) {
    for (let id = 0; id < 2500; id++) yield { id, vector: new Float32Array(1024).fill(1, id % 1024).fill(id, 1023) };
    yield { id: "last", vector: last };
  }
  expect((await failureOf(client.vectors.add("p", "c", many([1])))).message).toMatch(/^Line 2501: vector has 1 dim/);
  expect([(await client.listPackages()).items, filesUnder(join(folder, "staging"))]).toEqual([[], []]);
  const last = new Float32Array(1024).fill(-1);
  expect(await client.vectors.add("p", "c", many(last))).toMatchObject({ added: 2501 });
  expect([(await client.vectors.stats("p", "c")).segments, (await entriesOf(client)).length]).toEqual([3, 9]);
  expect(idsOf(await client.vectors.search("p", "c", { vector: last, k: 1 }))).toEqual(["last"]);
});

it("writes a repeated addition once, and loses none when several clients share a folder", async () => {
  const one = await newStore();
  const two = await newStore(one.folder);
  await Promise.all(
    Array.from({ length: 8 }, (_, n) => [one, two][n % 2].client.vectors.add("p", "c", rows.slice(0, 20))),
  );
  expect((await one.client.listRevisions("p")).items).toHaveLength(1);
  await Promise.all(rows.slice(20).map((row, n) => [one, two][n % 2].client.vectors.add("p", "c", [row])));
  const [stats, vector] = [await two.client.vectors.stats("p", "c"), next()];
  expect([stats.count, stats.replaced, stats.segments < 16]).toEqual([60, 0, true]);
  expect(idsOf(await one.client.vectors.search("p", "c", { vector, k: 100 }))).toEqual(nearest(rows, vector, 100));

  // It sits in a merged segment, and in the one that it first came in.
  expect(filesHolding(one.folder, bytesOfVector(rows[21].vector)).length).toBeGreaterThan(1);
  await two.client.vectors.erase("p", "c", { ids: ["v21"], reason: "asked" });
  expect(filesHolding(one.folder, bytesOfVector(rows[21].vector))).toEqual([]);
  expect(idsOf(await one.client.vectors.search("p", "c", { vector, k: 100 }))).toEqual(
    nearest(rows.toSpliced(21, 1), vector, 100),
  );
});

it("erases by source, in a branch that diverged on import too, and lets no earlier value come back", async () => {
  const [ours, theirs] = [await newStore(), await newStore()];
  const { bundleHash } = await capture(theirs.client, "the page");
  await theirs.client.vectors.add("p", "c", rows.slice(0, 3));
  await theirs.client.vectors.add("p", "c", [{ ...rows[9], id: "v0", source: bundleHash }]);
  await ours.client.importContainer(await exported(theirs.client), { trust: [theirs.pem] });
  await ours.client.vectors.add("p", "c", [rows[3]]);
  await theirs.client.vectors.add("p", "c", [rows[4]]);
  await ours.client.importContainer(await exported(theirs.client), { trust: [theirs.pem] });
  await ours.client.vectors.erase("p", "c", { sources: [bundleHash], reason: "asked" });
  const found = [];
  for (const { collection } of (await ours.client.vectors.listCollections("p")).items)
    found.push(idsOf(await ours.client.vectors.search("p", collection, { vector: next() })).sort());
  expect(found).toEqual([
    ["v1", "v2", "v3"],
    ["v1", "v2", "v4"],
  ]);
  expect(filesHolding(ours.folder, bytesOfVector(rows[9].vector))).toEqual([]);
});

it("loses nothing of an addition when one of its ids is erased before it commits", async () => {
  const { client, folder } = await newStore();
  await client.vectors.add("p", "c", [rows[0]]);
  const { store, close } = await openFolder(folder);
  const commit = store.table.commit.bind(store.table);
  let erasing;
  // The erasure runs after the addition's segment is written, and before the branch moves.
  store.table.commit = async (writes) => {
    if (writes.some(({ put }) => put?.pk === "branch#p"))
      erasing ??= await client.vectors.erase("p", "c", { ids: ["v1"], reason: "asked" });
    return commit(writes);
  };
  const added = rows.slice(1, 3).map((row) => ({ ...row, vector: [...row.vector] }));
  await addVectors(await Collections.of(store), LOCAL_CALLER, { packageId: "p", collection: "c" }, () => added).finally(
    close,
  );
  expect(erasing.erased).toHaveLength(2);
  expect(idsOf(await client.vectors.search("p", "c", { vector: next() })).sort()).toEqual(["v0", "v1", "v2"]);
});

it("records a search that replays after later additions and in another store, and catches a forged one", async () => {
  const [{ client, pem }, other] = [await newStore(), await newStore()];
  await client.vectors.add("p", "c", rows);
  const query = { vector: next(), k: 3, filter: { tags: "odd" }, record: true, idempotencyKey: "once" };
  const recorded = await client.vectors.search("p", "c", query);
  await client.vectors.add("p", "c", [{ id: "closer", vector: query.vector, metadata: { tags: "odd" } }]);
  expect(await client.vectors.search("p", "c", query)).toEqual(recorded);
  expect((await failureOf(client.vectors.search("p", "c", { ...query, k: 4 }))).code).toBe("ERR_EXECUTION_CONFLICT");
  const then = { vector: query.vector, k: 3, filter: query.filter, revisionHash: recorded.revisionHash };
  expect((await client.vectors.search("p", "c", then)).matches).toEqual(recorded.matches);

  await other.client.importContainer(await exported(client), { trust: [pem] });
  expect(await other.client.vectors.replay(recorded.executionId)).toEqual(recorded);
  expect((await other.client.replayExecution(recorded.executionId)).verified).toBe(true);

  const execution = await client.getExecution(recorded.executionId);
  const { artifactBundle } = await client.getArtifact("p", execution.outputArtifacts[0].bundleHash);
  const [best, ...rest] = recorded.matches;
  for (const matches of [rest, [{ ...best, id: "v0" }, ...rest], [{ ...best, metadata: {} }, ...rest]]) {
    const { bundleHash } = await client.captureArtifact({
      ...artifactBundle,
      payload: { ...artifactBundle.payload, matches },
    });
    const forged = await client.recordExecution({ ...execution, outputArtifacts: [{ bundleHash, role: "matches" }] });
    expect((await failureOf(client.vectors.replay(forged.executionId))).details.differences[0].path).toBe("matches[0]");
  }
});

it("never answers from vectors that were altered on disk", async () => {
  const { client, folder } = await newStore();
  await client.vectors.add("p", "c", rows);
  const [path] = blobsIn(folder);
  writeFileSync(path, readFileSync(path).fill(1, 32, 36));
  for (const read of [
    () => client.vectors.get("p", "c", "v0"),
    () => client.vectors.search("p", "c", { vector: next() }),
  ])
    expect((await failureOf(read())).code).toBe("ERR_STORE_DAMAGED");
});

it("filters metadata", () => {
  const metadata = {
    kind: "tool",
    year: 2026,
    tags: ["a", "b"],
    at: { city: "Oslo" },
    "x.y": 1,
    none: null,
    big: 2n ** 60n,
  };
  const passes = (filter) => compileFilter(filter)(metadata);
  const yes = [
    {},
    { kind: "tool", tags: "b" },
    { year: { $gt: 2025, $lte: 2026 } },
    { "at.city": "Oslo" },
    { "x.y": 1 },
    { none: null },
    { big: { $gte: 5 } },
    { kind: { $lt: "u" } },
    { gone: { $ne: 1 } },
    { constructor: { $exists: false } },
    { $or: [{ year: 1 }, { tags: { $in: ["a"] } }] },
  ];
  const no = [
    { year: "2026" },
    { year: { $gt: "1" } },
    { tags: { $nin: ["a"] } },
    { gone: null },
    { gone: { $lt: 1 } },
    { big: 2n ** 60n + 1n },
    { $and: [{ kind: "tool" }, { year: { $lt: 2026 } }] },
  ];
  expect([yes.filter((filter) => !passes(filter)), no.filter(passes)]).toEqual([[], []]);
  for (const bad of [
    [],
    { a: [1] },
    { a: {} },
    { a: { $regex: "x" } },
    { $not: {} },
    { $or: [] },
    { a: { $in: 1 } },
    { a: { $gt: true } },
  ])
    expect(() => compileFilter(bad)).toThrow(/^filter/);
});
