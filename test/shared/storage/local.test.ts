import { readdirSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { connect } from "../../../clients/sdk/index.ts";
import { FileBlobs } from "../../../shared/storage/local/file-blobs.ts";
import { KeyFiles } from "../../../shared/storage/local/key-files.ts";
import { SqliteTable } from "../../../shared/storage/local/sqlite-table.ts";
import { bytesOf, failureOf } from "../../support/history.ts";
import { newStore, scratch, sql } from "../../support/stores.ts";
import { storageContract } from "./contract.ts";

async function open() {
  const folder = scratch();
  const [table, blobs] = [await SqliteTable.open(join(folder, "table.db")), new FileBlobs(folder)];
  onTestFinished(() => table.close());
  const get = async (url) => bytesOf((await blobs.deliver(url)).data);
  return {
    folder,
    table,
    blobs,
    keys: new KeyFiles(join(folder, "keys")),
    put: (url, bytes) => blobs.receive(url, [bytes]),
    get,
  };
}

storageContract(open);

it("makes one private key, readable by its owner alone, however many start at once", async () => {
  const folder = scratch();
  const signers = await Promise.all(Array.from({ length: 8 }, () => new KeyFiles(folder).signer()));
  expect(new Set(signers.map(({ publicKey }) => publicKey)).size).toBe(1);
  expect(statSync(join(folder, "signing.pem")).mode & 0o777).toBe(0o600);
  expect(readdirSync(folder)).toHaveLength(2);
});

it("honours a transfer URL only for its own method, key and size", async () => {
  const { blobs, put, get } = await open();
  const [url] = (await blobs.uploadPlan("staging/uploads/a", 3)).urls;
  for (const bad of [
    url.replace("uploads/a", "uploads/b"),
    url.replace("size=3", "size=4"),
    "/direct/keys/signing.pem",
  ]) {
    expect((await failureOf(put(bad, Buffer.alloc(3)))).code).toBe("ERR_FORBIDDEN");
  }
  expect((await failureOf(get(url))).code).toBe("ERR_FORBIDDEN");
  for (const size of [2, 4]) expect((await failureOf(put(url, Buffer.alloc(size)))).message).toMatch("not the 3 bytes");
  expect(await blobs.pin("staging/uploads/a")).toBeUndefined();
});

it("drops expired items and old staged files, and nothing else", async () => {
  const { folder, table, blobs } = await open();
  await table.commit(
    [1, 2 ** 33, undefined].map((expiresAt, n) => ({ put: { pk: "p", sk: `${n}`, value: "v", expiresAt } })),
  );
  for (const key of ["staging/uploads/old", "staging/uploads/new", "blobs/p/old"]) await blobs.put(key, []);
  for (const key of ["staging/uploads/old", "blobs/p/old"]) utimesSync(join(folder, key), 1, 1);
  await Promise.all([table.dropExpired(), blobs.dropExpired()]);
  expect((await table.query({ pk: "p", limit: 9 })).items.map(({ sk }) => sk)).toEqual(["1", "2"]);
  expect([readdirSync(join(folder, "staging/uploads")), readdirSync(join(folder, "blobs/p"))]).toEqual([
    ["new"],
    ["old"],
  ]);
});

it("refuses a newer store, a file in place of the folder, and a ruined database, each by name", async () => {
  const { client, folder } = await newStore();
  await client.close();
  sql(folder, `UPDATE items SET value = replace(value, '"format":1', '"format":2') WHERE pk = 'store'`);
  expect((await failureOf(connect({ data: folder }))).message).toBe(
    "The store has format 2; update Threadseal to open it",
  );
  expect((await failureOf(connect({ data: join(folder, "threadseal.db") }))).message).toMatch("is not a folder");
  const ruined = scratch();
  writeFileSync(join(ruined, "threadseal.db"), "not SQLite ".repeat(500));
  expect((await failureOf(connect({ data: ruined }))).code).toBe("ERR_STORE_DAMAGED");
});

it("can be closed twice after an upload, and refuses work afterwards", async () => {
  const [{ client }, { table }] = [await newStore(), await open()];
  await client.captureBlob("p", Buffer.alloc(4_000_000));
  for (const _ of [1, 2]) await Promise.all([client.close(), table.close()]);
  for (const work of [client.listPackages(), table.dropExpired(), table.scrub()].map(failureOf))
    expect((await work).message).toBe("The store is closed");
});
