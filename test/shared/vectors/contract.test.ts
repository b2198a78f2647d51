// What every engine must do. S3 Vectors is the real SDK client against a stand-in on loopback.
import { describe, expect, it, vi } from "vitest";
import { sync } from "../../../clients/sdk/index.ts";
import { capture, entriesOf, exported, failureOf } from "../../support/history.ts";
import { newStore } from "../../support/stores.ts";
import {
  bytesOfVector,
  ENGINES,
  filesHolding,
  idsOf,
  nearest,
  sample,
  storeOnS3Vectors,
  storeSearchingBy,
} from "./support.ts";

const { rows, next } = sample(900);

describe.each(Object.entries(ENGINES))("%s", (_, open) => {
  async function indexed(settings = {}, added = rows) {
    const store = await open();
    const { vectors } = store.client;
    await vectors.add("p", "c", added, { index: "approximate", ...settings });
    const stats = await vectors.index("p", "c");
    return { ...store, vectors, stats, search: (vector, more) => vectors.search("p", "c", { vector, ...more }) };
  }

  it.each(["cosine", "euclidean"])("finds the nearest by the %s metric, with exact scores", async (metric) => {
    const stretched = rows.map((row, n) => ({ ...row, vector: row.vector.map((x) => x * (1 + (n % 5))) }));
    const { search, stats } = await indexed({ metric }, stretched);
    expect(stats).toMatchObject({ count: 900, indexed: 900, metric });
    expect(stats.recall).toBeGreaterThan(0.97);
    const query = next();
    const [approximate, exact] = [await search(query), await search(query, { exact: true })];
    expect([approximate.exact, exact.exact]).toEqual([false, true]);
    expect(idsOf(exact)).toEqual(nearest(stretched, query, 10, metric));
    expect(approximate.matches).toEqual(exact.matches);
    expect((await search(stretched[7].vector, { k: 1 })).matches).toEqual([
      { id: "v7", score: metric === "cosine" ? 1 : 0, metadata: rows[7].metadata },
    ]);
  });

  it("keeps to a filter and a partition, however few pass", async () => {
    const { search } = await indexed({ partitionKey: "team" });
    const query = next();
    for (const [narrowing, passes, exact] of [
      [{ filter: { tags: "odd" } }, (n) => n % 2 === 1, false],
      [{ filter: { n: { $gte: 890 }, tags: { $ne: "odd" } } }, (n) => n >= 890 && n % 2 === 0, true],
      [{ partition: "t1" }, (n) => n % 3 === 1, false],
      [{ partition: "t2", filter: { n: { $lt: 600 } } }, (n) => n % 3 === 2 && n < 600, false],
      [{ partition: "none" }, () => false, true],
    ]) {
      const result = await search(query, narrowing);
      expect([idsOf(result), result.exact]).toEqual([
        nearest(
          rows.filter((_, n) => passes(n)),
          query,
          10,
        ),
        exact,
      ]);
    }
    expect(idsOf(await search(query, { k: 100 })).slice(0, 20)).toEqual(nearest(rows, query, 20));
  });

  it("finds an addition at once, and only the latest value of an id", async () => {
    const { search, vectors } = await indexed();
    const [moved, fresh] = [next(), next()];
    const result = await vectors.add("p", "c", [{ id: "v1", vector: moved }, { id: "new", vector: fresh }, rows[2]]);
    expect(result).toMatchObject({ added: 1, replaced: 1, unchanged: 1 });
    for (const _ of ["beside the index", "in it"]) {
      expect([idsOf(await search(moved, { k: 1 })), idsOf(await search(fresh, { k: 1 }))]).toEqual([["v1"], ["new"]]);
      expect((await search(rows[1].vector)).matches[0].score).toBeLessThan(0.999);
      expect(await vectors.index("p", "c")).toMatchObject({ count: 901, replaced: 1, indexed: 902 });
    }
  });

  it("erases a vector, its earlier values and its recorded matches from every copy, but not under a hold", async () => {
    const secret = { id: "patient-4711", vector: next(), metadata: { note: "diagnosis-xyz" } };
    const later = { ...secret, vector: next() };
    const { client, folder, search, vectors, copies } = await indexed({ compression: "none" }, [...rows, secret]);
    await vectors.add("p", "c", [later]);
    await vectors.index("p", "c");
    await search(later.vector, { record: true });
    const traces = () =>
      [secret.id, "diagnosis-xyz", bytesOfVector(secret.vector), bytesOfVector(later.vector)].map(
        (needle) => filesHolding(folder, needle).length > 0,
      );
    const erase = () => vectors.erase("p", "c", { ids: [secret.id], reason: "asked" });

    await client.setHold("p", { held: true, reason: "case" });
    expect((await failureOf(erase())).code).toBe("ERR_LEGAL_HOLD");
    expect([idsOf(await search(later.vector, { k: 1 })), traces()]).toEqual([[secret.id], [true, true, true, true]]);
    await client.setHold("p", { held: false, reason: "closed" });

    expect((await erase()).erased).toHaveLength(5);
    expect(traces()).toEqual([false, false, false, false]);
    expect(await vectors.stats("p", "c")).toMatchObject({ count: 900, replaced: 0, indexed: copies ? 0 : 900 });
    expect(copies?.() ?? []).toEqual([]);
    expect((await failureOf(vectors.get("p", "c", secret.id))).code).toBe("ERR_NOT_FOUND");
    expect(idsOf(await search(later.vector))).toEqual(nearest(rows, later.vector, 10));
    await vi.waitFor(async () => expect((await vectors.stats("p", "c")).indexed).toBe(900), 20_000);
    expect([(await erase()).erased, (await client.audit()).problems]).toEqual([[], []]);
    expect(await vectors.add("p", "c", [secret])).toMatchObject({ added: 1 });
  });

  it("searches what a sync brings, and follows the source's erasures", async () => {
    const [source, replica] = [await newStore(), await open()];
    await source.client.vectors.add("p", "c", rows, { index: "approximate" });
    await replica.client.trustKeys(source.pem);
    await sync(source.client, replica.client);
    const top = async () => idsOf(await replica.client.vectors.search("p", "c", { vector: rows[5].vector, k: 1 }));
    expect(await top()).toEqual(["v5"]);
    await vi.waitFor(async () => expect((await replica.client.vectors.stats("p", "c")).indexed).toBe(900), 20_000);

    await source.client.vectors.erase("p", "c", { ids: ["v5"], reason: "asked" });
    await sync(source.client, replica.client);
    expect((await replica.client.vectors.stats("p", "c")).indexed).toBe(0);
    expect([filesHolding(replica.folder, bytesOfVector(rows[5].vector)), replica.copies?.() ?? []]).toEqual([[], []]);
    expect(await top()).toEqual(nearest(rows, rows[5].vector, 2).slice(1));
  });

  it("drops a segment that is erased as an artifact, and keeps its index through other erasures", async () => {
    const { client, search, vectors } = await indexed();
    await client.eraseArtifact("p", (await capture(client, "other")).bundleHash, { reason: "asked" });
    expect((await vectors.stats("p", "c")).indexed).toBe(900);
    expect(idsOf(await search(rows[0].vector, { k: 1 }))).toEqual(["v0"]);
    await client.eraseArtifact("p", (await entriesOf(client))[0].entry.id, { reason: "asked" });
    expect([idsOf(await search(rows[0].vector)), (await vectors.stats("p", "c")).indexed]).toEqual([[], 0]);
  });
});

describe("S3 Vectors' stand-in", () => {
  it("is sharded by partition, sees no id or metadata, and is written again only if it is lost", async () => {
    const { client, standIn, copies } = await storeOnS3Vectors();
    const spread = rows.map((row, n) => ({ ...row, id: `secret-${n}`, metadata: { tenant: `secret-${n % 40}` } }));
    await client.vectors.add("p", "c", spread, { partitionKey: "tenant", index: "approximate" });
    await vi.waitFor(async () => expect((await client.vectors.stats("p", "c")).tier).toBe("s3-vectors"), 20_000);
    expect([...standIn.indexes.values()].map(({ vectors }) => vectors.size > 0)).toEqual([true, true, true, true]);
    expect(JSON.stringify(standIn.calls)).not.toContain("secret");
    const operations = async (work) => {
      standIn.calls.length = 0;
      await work();
      return standIn.calls.map(({ operation }) => operation);
    };
    const search = (more) => client.vectors.search("p", "c", { vector: next(), k: 2, ...more });
    expect(await operations(() => search({ partition: "secret-3" }))).toEqual(["QueryVectors"]);
    expect(await operations(search)).toHaveLength(4);
    expect(new Set(await operations(() => client.vectors.index("p", "c")))).toEqual(
      new Set(["CreateIndex", "QueryVectors"]),
    );

    standIn.indexes.delete([...standIn.indexes.keys()][0]);
    expect((await failureOf(search())).message).toContain("vectors index");
    await client.vectors.index("p", "c");
    expect(copies()).toHaveLength(900);
  });

  it("finishes an erasure that the service interrupted when it is asked again", async () => {
    const { client, standIn, copies } = await storeOnS3Vectors();
    await client.vectors.add("p", "c", rows);
    await client.vectors.index("p", "c", { index: "approximate" });
    const erase = () => client.vectors.erase("p", "c", { ids: ["v1"], reason: "asked" });
    standIn.denied.add("DeleteVectors");
    expect([(await failureOf(erase())).code, copies().length]).toEqual(["ERR_MISCONFIGURED", 900]);
    standIn.denied.clear();
    expect([(await erase()).erased.length, copies().length]).toEqual([2, 0]);
  });

  it("indexes an import that is too large to scan, and says so meanwhile", async () => {
    const [source, { client }] = [await newStore(), await storeOnS3Vectors(1000)];
    await source.client.vectors.add("p", "c", rows, { index: "approximate" });
    await client.importContainer(await exported(source.client), { trust: [source.pem] });
    const search = () => client.vectors.search("p", "c", { vector: rows[3].vector, k: 1 });
    expect(await failureOf(search())).toMatchObject({
      code: "ERR_UNAVAILABLE",
      message: expect.stringContaining("being indexed"),
    });
    await vi.waitFor(async () => expect(idsOf(await search())).toEqual(["v3"]), 20_000);
  });
});

it("scans exactly where there is no engine, up to its limit", async () => {
  const { client } = await storeSearchingBy(() => undefined, 400 * 32 * 4);
  await client.vectors.add("p", "c", rows, { partitionKey: "team", index: "approximate" });
  const [vector, own] = [next(), rows.filter((_, n) => n % 3 === 0)];
  expect(idsOf(await client.vectors.search("p", "c", { vector, partition: "t0" }))).toEqual(nearest(own, vector, 10));
  expect((await failureOf(client.vectors.search("p", "c", { vector }))).message).toContain("s3Vectors option");
});
