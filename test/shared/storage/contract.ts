// What the ledger relies on from any storage. Every adapter runs this suite.
import { createPublicKey, randomBytes, randomUUID, verify } from "node:crypto";
import { describe, expect, it } from "vitest";
import { toPem } from "../../../shared/proof/keys.ts";
import { queryAll } from "../../../shared/storage/table.ts";
import { bytesOf, failureOf, sha256 } from "../../support/history.ts";
import { listOf } from "../../support/talk.ts";

/** `open` gives `{table, blobs, keys}`, with `put(url, bytes)` and `get(url)` for transfers. */
export function storageContract(open) {
  describe("the table", () => {
    async function partition() {
      const { table } = await open();
      const pk = `test#${randomUUID()}`;
      return { table, pk, item: (sk, value = sk, more = {}) => ({ pk, sk, value, ...more }) };
    }

    it("reads back what was committed, with or without bodies", async () => {
      const { table, pk, item } = await partition();
      const items = [item("a", "語😀", { body: JSON.stringify("text ".repeat(3000)) }), item("b", "x".repeat(5000))];
      expect(await table.commit(items.map((put) => ({ put })))).toEqual([]);
      const keys = ["b", "none", "a", "b"].map((sk) => ({ pk, sk }));
      expect(await table.get(keys[2])).toEqual(items[0]);
      expect(await table.getMany(keys, { bodies: true })).toEqual([items[1], undefined, items[0], items[1]]);
      expect(await table.getMany([keys[2]], { bodies: false })).toEqual([item("a", "語😀")]);
      expect(await table.getMany([], { bodies: false })).toEqual([]);
    });

    it("commits all or nothing, and says which conditions failed", async () => {
      const { table, pk, item } = await partition();
      const long = "long ".repeat(1000);
      await table.commit([{ put: item("a", long) }, { put: item("b") }]);
      const failing = [
        { put: item("new"), if: "absent" },
        { put: item("a"), if: "absent" },
        { delete: { pk, sk: "b" } },
        { put: item("c"), if: { value: "c" } },
      ];
      expect(await table.commit(failing)).toEqual([1, 3]);
      expect(await table.commit([{ put: item("a", "2"), if: { value: "other" } }])).toEqual([0]);
      expect(await table.commit([{ put: item("a", "2"), if: { value: long } }, { delete: { pk, sk: "b" } }])).toEqual(
        [],
      );
      expect((await table.query({ pk, limit: 9 })).items).toEqual([item("a", "2")]);
    });

    it("lets exactly one of several writers claim a key", async () => {
      const { table, pk, item } = await partition();
      const outcomes = await Promise.all(
        Array.from({ length: 12 }, (_, n) =>
          table.commit([{ put: item(`own${n}`) }, { put: item("slot", `${n}`), if: "absent" }]),
        ),
      );
      const winner = outcomes.findIndex((failed) => failed.length === 0);
      expect((await table.query({ pk, limit: 99 })).items).toEqual([item(`own${winner}`), item("slot", `${winner}`)]);
    });

    it("queries ranges in UTF-8 order, both ways", async () => {
      const { table, pk, item } = await partition();
      await table.commit(["😀", "b", "！", "a", "c"].map((sk) => ({ put: item(sk) })));
      const keys = async (query) => (await table.query({ pk, limit: 9, ...query })).items.map(({ sk }) => sk).join("");
      expect(await keys({})).toBe("abc！😀");
      expect(await keys({ from: "c", limit: 1 })).toBe("c");
      expect(await keys({ from: "b", to: "c" })).toBe("bc");
      expect(await keys({ from: "bb" })).toBe("c！😀");
      expect(await keys({ after: "b", to: "！" })).toBe("c！");
      expect(await keys({ descending: true, to: "bb", limit: 1 })).toBe("b");
      expect(await keys({ descending: true, after: "c", from: "b" })).toBe("b");
      expect(await keys({ descending: true, limit: 1 })).toBe("😀");
      expect((await table.query({ pk, limit: 2 })).more).toBe(true);
      expect((await table.query({ pk, limit: 9 })).more).toBe(false);
    });

    it("pages past 1 MB, and gets more keys than one request holds", async () => {
      const { table, pk, item } = await partition();
      const items = Array.from({ length: 250 }, (_, n) => item(`${1000 + n}`, randomBytes(9000).toString("base64")));
      for (let n = 0; n < 250; n += 50) await table.commit(items.slice(n, n + 50).map((put) => ({ put })));
      const listed = [];
      for await (const each of queryAll(table, { pk })) listed.push(each);
      expect(listed).toEqual(items);
      expect(await table.getMany(items, { bodies: false })).toEqual(items);
    });

    it("enforces DynamoDB's limits", async () => {
      const { table, item } = await partition();
      const many = (count, value) => Array.from({ length: count }, (_, n) => ({ put: item(`${n}`, value) }));
      for (const writes of [
        many(101, "x"),
        many(1, "語".repeat(140_000)),
        many(12, "x".repeat(390_000)),
        [{ put: item("k".repeat(1025)) }],
      ]) {
        expect((await failureOf(table.commit(writes))).code).toBe("ERR_TOO_LARGE");
      }
      expect(await table.commit(many(100, "x"))).toEqual([]);
    });
  });

  describe("blobs", () => {
    it("keep exact bytes, and read ranges", async () => {
      const { blobs } = await open();
      const [key, bytes] = [`blobs/${randomUUID()}/a`, randomBytes(20_000_000)];
      await blobs.put(key, [bytes.subarray(0, 5), bytes.subarray(5)]);
      await blobs.put(`${key}.empty`, []);
      expect([await blobs.size(key), await blobs.size(`${key}.empty`), await blobs.size(`${key}.none`)]).toEqual([
        bytes.length,
        0,
        undefined,
      ]);
      expect(sha256(await bytesOf(await blobs.get(key)))).toBe(sha256(bytes));
      expect(await bytesOf(await blobs.get(key, { start: 3, end: 10 }))).toEqual(bytes.subarray(3, 10));
      expect(await bytesOf(await blobs.get(`${key}.empty`))).toHaveLength(0);
      await blobs.delete(key);
      expect(await blobs.get(key)).toBeUndefined();
    });

    it.each([10, 20_000_000])("are untouched by a write that fails after %i bytes", async (size) => {
      const { blobs } = await open();
      const key = `blobs/${randomUUID()}/a`;
      await blobs.put(key, [Buffer.from("old")]);
      async function* broken() {
        yield Buffer.alloc(size);
        throw new Error("broken source");
      }
      expect((await failureOf(blobs.put(key, broken()))).message).toBe("broken source");
      expect(String(await bytesOf(await blobs.get(key)))).toBe("old");
    });

    it("list and purge a prefix, and read only from transfers/", async () => {
      const { blobs } = await open();
      const [folder, name] = [`blobs/${randomUUID()}/`, `${randomUUID()}.zip`];
      for (const key of ["ab", "ab", "ac", "b"]) await blobs.put(folder + key, [Buffer.of(1)]);
      const listed = async (after) => (await listOf(blobs.list(folder, after))).map(({ key }) => key);
      const all = await listed();
      expect([all.length > 1, await listed(all[0])]).toEqual([true, all.toSorted().slice(1)]);
      await blobs.purge(`${folder}a`);
      expect(await Promise.all(["ab", "ac", "b"].map((key) => blobs.size(folder + key)))).toEqual([
        undefined,
        undefined,
        1,
      ]);
      await blobs.put(`transfers/${name}`, [Buffer.from("zip")]);
      for (const path of [name, blobs.pathOf(`transfers/${name}`)])
        expect(String(await bytesOf(await blobs.readTransfer(path)))).toBe("zip");
      for (const path of [`../${folder}b`, blobs.pathOf(`${folder}b`), "", "a\0b"])
        expect(await blobs.readTransfer(path)).toBeUndefined();
    });

    it("list folders", async () => {
      const { blobs } = await open();
      const prefix = `seals/${randomUUID()}/`;
      for (const name of ["a/1", "a/2", "b/1", "file"]) await blobs.put(prefix + name, [Buffer.of(1)]);
      const names = [];
      for await (const name of blobs.folders(prefix)) names.push(name);
      expect(names.sort()).toEqual(["a", "b"]);
    });

    it.each([0, 1000, 40_000_000])(
      "pin an upload of %i bytes, so that it cannot be swapped after it is checked",
      async (size) => {
        const { blobs, put, get } = await open();
        const [key, lasting, bytes] = [`staging/uploads/${randomUUID()}`, `blobs/${randomUUID()}/a`, randomBytes(size)];
        const { partSize, urls } = await blobs.uploadPlan(key, size);
        const upload = (data) =>
          Promise.all(urls.map((url, i) => put(url, data.subarray(i * partSize, (i + 1) * partSize))));
        expect(await blobs.pin(key)).toBeUndefined();
        await upload(bytes);
        const pinned = await blobs.pin(key);
        await upload(randomBytes(size)).catch(() => {});
        expect([pinned.size, sha256(await bytesOf(await pinned.read()))]).toEqual([size, sha256(bytes)]);
        await pinned.keep(lasting);
        await pinned.discard();
        expect(sha256(await get(await blobs.downloadUrl(lasting)))).toBe(sha256(bytes));
        expect(await blobs.pin(key)).toBeUndefined();
      },
    );
  });

  it("signs with plain Ed25519 under its first public key", async () => {
    const { keys } = await open();
    const [signer, message] = [await keys.signer(), randomBytes(4096)];
    expect((await keys.publicKeys())[0]).toBe(signer.publicKey);
    expect(verify(null, message, createPublicKey(toPem(signer.publicKey)), await signer.sign(message))).toBe(true);
  });
}
