import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { connect } from "../../../clients/sdk/index.ts";
import { commandIn, start } from "../../support/cli.ts";
import {
  bytesOf,
  capture,
  entriesOf,
  exported,
  failureOf,
  sampleHistory,
  sha256,
  step,
} from "../../support/history.ts";
import { newServer, newStore, scratch, sql } from "../../support/stores.ts";

async function workspace() {
  const folder = scratch();
  const store = await newStore(join(folder, "store"));
  writeFileSync(join(folder, "key.pem"), store.pem);
  return {
    ...store,
    ...(await sampleHistory(store.client)),
    home: folder,
    run: commandIn(folder, { THREADSEAL_DATA: store.folder }),
  };
}

it("imports a Shadow Threads zip only as untrusted, once, and exports one again", async () => {
  const { run, client } = await workspace();
  const zip = resolve("test/fixtures/shadow-threads/migration.zip");
  const { revisionHashes, rootRevisionHash } = JSON.parse(readFileSync(zip.replace(".zip", ".expected.json"), "utf8"));
  expect((await run("import", zip)).code).toBe(3);
  for (const _ of [1, 2]) expect((await run("import", zip, "--allow-untrusted")).code).toBe(0);
  expect((await client.listRevisions("trip-planner")).items.map(({ revisionHash }) => revisionHash)).toEqual(
    revisionHashes,
  );
  expect(await entriesOf(client, "trip-planner")).toHaveLength(10);
  await run("export", "-p", "trip-planner", "-o", "t.tseal");
  expect((await run("verify", "t.tseal")).code).toBe(3);
  const again = await run(
    "export",
    "-p",
    "trip-planner",
    "--revision",
    rootRevisionHash,
    "--format",
    "shadow-zip",
    "-o",
    "t.zip",
    "--json",
  );
  expect([again.json().artifactCount, again.stderr]).toEqual([7, expect.stringContaining("leaves out: executions")]);
  expect(await run("export", "-p", "p", "--format", "shadow-zip", "-o", "p.zip")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("it is a blob"),
  });
  const revisionHash = await step(client, null, { id: 9007199254740993n }, "main", "wide");
  expect((await failureOf(client.exportShadowZip("wide", revisionHash, join(scratch(), "z")))).message).toMatch(
    "payload.id is an integer that it would round",
  );
});

it("syncs, follows, checks, and repairs from the replica", async () => {
  const { run, client, head, folder, home } = await workspace();
  expect((await run("sync", "store", "replica")).stdout).toMatch(/^p +current +took 3 artifacts/);
  const tip = await step(client, head.revisionHash, "later");
  expect(await run("sync", "store", "replica", "--check")).toMatchObject({ code: 1, stdout: "p  behind\n" });
  const follower = start(home, ["sync", "store", "replica", "--follow", "--interval", "1"]);
  onTestFinished(() => follower.kill("SIGKILL"));
  const replica = await newStore(join(home, "replica"));
  const last = await step(client, tip, "later still");
  await vi.waitFor(async () => expect((await replica.client.getBranch("p", "main")).revisionHash).toBe(last), {
    timeout: 30_000,
    interval: 200,
  });
  follower.kill("SIGTERM");
  await run("sync", "store", "replica");
  expect((await run("sync", "store", "replica", "--check")).code).toBe(0);

  sql(folder, "UPDATE items SET body = replace(body, 'Oslo', 'Rome')");
  sql(folder, "DELETE FROM items WHERE pk LIKE 'execution#%'");
  rmSync(join(folder, "blobs"), { recursive: true });
  expect(await run("sync", "store", "replica", "--check")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("In the source"),
  });
  expect((await run("cat", `${head.revisionHash}:answer`, "--replica", "replica")).json()).toEqual({ city: "Oslo" });
  expect(await run("audit", "--repair-from", "replica")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Repaired 3 records of p\nIntact/),
  });
});

it("serves a replica read-only, and reads from it when the store is down", async () => {
  const { folder, input, photo } = await workspace();
  const replica = await newServer({ folder, readOnly: true });
  expect((await failureOf(capture(replica.client, 1))).code).toBe("ERR_FORBIDDEN");

  const down = await newServer();
  await down.stop();
  const reader = await connect({ url: down.url, replicas: [{ url: replica.url }] });
  onTestFinished(() => reader.close());
  expect((await reader.getArtifact("p", input.bundleHash)).artifactBundle.payload).toEqual({ question: "Where to?" });
  expect(String(await bytesOf(reader.readBlob("p", photo.bundleHash)))).toBe("PNG bytes");
  expect((await failureOf(capture(reader, 1))).code).toBe("ERR_UNAVAILABLE");
});

it("caches within its bound, drops the least recently used, and never serves a damaged or erased copy", async () => {
  const { folder, input, client: owner } = await workspace();
  const cache = scratch();
  const client = await connect({ data: folder, cache: { folder: cache, maxBytes: 2800 } });
  onTestFinished(() => client.close());
  const files = () => readdirSync(cache).map((name) => join(cache, name));
  const blobs = [];
  for (const fill of "abc") blobs.push((await owner.captureBlob("p", Buffer.alloc(1000, fill))).bundleHash);
  for (const n of [0, 1, 0, 2]) {
    for (const path of files()) utimesSync(path, 1, statSync(path).mtimeMs / 1000 - 10);
    await bytesOf(client.readBlob("p", blobs[n]));
  }
  expect(
    files()
      .map((path) => readFileSync(path, "utf8")[0])
      .sort(),
  ).toEqual(["a", "c"]);
  writeFileSync(join(folder, "blobs", sha256("p"), sha256(Buffer.alloc(1000, "a"))), "rotted");
  expect(await bytesOf(client.readBlob("p", blobs[0]))).toEqual(Buffer.alloc(1000, "a"));

  await client.getArtifact("p", input.bundleHash);
  for (const path of files()) writeFileSync(path, readFileSync(path, "utf8").replace(/Where|ccc/, "Wrong"));
  expect((await client.getArtifact("p", input.bundleHash)).artifactBundle.payload.question).toBe("Where to?");
  expect(await bytesOf(client.readBlob("p", blobs[2]))).toEqual(Buffer.alloc(1000, "c"));
  await client.eraseArtifact("p", input.bundleHash, { reason: "asked" });
  await owner.eraseArtifact("p", blobs[2], { reason: "asked" });
  expect((await failureOf(bytesOf(client.readBlob("p", blobs[2])))).code).toBe("ERR_ARTIFACT_ERASED");
  expect(files().map((path) => readFileSync(path, "utf8")[0])).toEqual(["a"]);
});

it("backs up, keeps the newest, and restores only what verifies", async () => {
  const { run, client, home, input } = await workspace();
  await capture(client, 1, "q");
  await run("hold", "-p", "p", "--reason", "Case 7");
  expect((await run("erase", input.bundleHash.slice(0, 8), "--reason", "asked")).stderr).toContain("legal hold");
  for (const _ of [1, 2, 3]) await run("backup", "-o", "vault", "--keep", "2");
  const { backups } = (await run("backup", "-o", "vault", "--list", "--json")).json();
  expect(readdirSync(join(home, "vault"))).toEqual(backups.map(({ name }) => name));
  expect(backups).toHaveLength(2);

  expect((await run("restore", "vault", "--data", "new")).code).toBe(3);
  writeFileSync(join(home, "vault", backups[1].name, backups[1].packages[1].file), "rotted");
  expect([
    (await run("restore", "vault", "--data", "new", "--trust", "key.pem")).code,
    existsSync(join(home, "new")),
  ]).toEqual([1, false]);
  const restored = await newStore(join(home, "new"));
  const own = await capture(restored.client, "its own");
  expect((await run("restore", join("vault", backups[0].name), "--data", "new", "--trust", "key.pem")).code).toBe(0);
  expect([
    await restored.client.verifyArtifact("p", own.bundleHash),
    await restored.client.verifyArtifact("p", input.bundleHash),
    await restored.client.getHold("p"),
  ]).toEqual([true, true, { held: true, reason: "Case 7" }]);
});

it("exports what is new since a file, and imports what is dropped in imports/ under a key limited to prefixes", async () => {
  const { run, client, home, pem, head } = await workspace();
  await run("export", "-p", "p", "-o", "1.tseal");
  await step(client, head.revisionHash, "later");
  expect((await run("export", "-p", "p", "--since", "1.tseal", "-o", "2.tseal", "--json")).json().counts).toEqual({
    artifacts: 1,
    revisions: 1,
    executions: 0,
  });
  await capture(client, 1, "other");
  writeFileSync(join(home, "3.tseal"), await exported(client, "other"));
  const target = await newServer();
  await target.client.trustKeys(pem, { prefixes: ["p"] });
  for (const name of ["1.tseal", "2.tseal", "3.tseal"]) cpSync(join(home, name), join(target.folder, "imports", name));
  await vi.waitFor(
    () => expect(readFileSync(join(target.folder, "imports-refused/3.tseal.txt"), "utf8")).toContain("not trusted"),
    { timeout: 30_000, interval: 200 },
  );
  expect([(await target.client.listRevisions("p")).items.length, readdirSync(join(target.folder, "imports"))]).toEqual([
    3,
    ["3.tseal"],
  ]);
  expect([
    (await run("verify", "1.tseal", "--url", target.url)).code,
    (await run("verify", "3.tseal", "--url", target.url)).code,
  ]).toEqual([0, 3]);
});

it("reads a cached revision with the store gone, unless any field of the copy was changed", async () => {
  const [server, cache] = [await newServer(), scratch()];
  const { head } = await sampleHistory(server.client);
  const client = await connect({ url: server.url, cache: { folder: cache } });
  onTestFinished(() => client.close());
  await client.getRevision(head.revisionHash);
  await server.stop();
  expect(await client.getRevision(head.revisionHash)).toEqual(head);
  const path = join(cache, readdirSync(cache)[0]);
  writeFileSync(path, readFileSync(path, "utf8").replace("answered", "forged"));
  expect((await failureOf(client.getRevision(head.revisionHash))).code).toBe("ERR_UNAVAILABLE");
});
