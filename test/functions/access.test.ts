import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { routeList } from "../../functions/routes.ts";
import { all, call, capture, entriesOf, exported, failureOf, metadata, sampleHistory } from "../support/history.ts";
import { historyItems, newServer, newStore, scratch } from "../support/stores.ts";

async function guardedServer(now = undefined) {
  const owner = await newStore();
  await owner.client.createToken({ name: "first", scope: "admin" });
  const server = await newServer({ folder: owner.folder, requireToken: true, now });
  async function as(scope, more = {}) {
    const { token, tokenId } = await owner.client.createToken({ name: "agent", scope, ...more });
    const client = await connect({ url: server.url, token });
    onTestFinished(() => client.close());
    return { client, token, tokenId, headers: { authorization: `Bearer ${token}` } };
  }
  return { ...server, owner: owner.client, as };
}

it("holds every route to its scope, and refuses absent, forged, revoked and expired tokens", async () => {
  const { send, owner, as } = await guardedServer(() => new Date(Date.now() + 3_600_000));
  const [read, write, admin, revoked] = [await as("read"), await as("write"), await as("admin"), await as("admin")];
  const expired = await as("admin", { expiresAt: new Date(Date.now() + 60_000).toISOString() });
  const limitedAdmin = await as("admin", { prefixes: ["x"] });
  await owner.revokeToken(revoked.tokenId);
  const forged = { headers: { authorization: `Bearer ${admin.token.slice(0, -64)}${"0".repeat(64)}` } };
  const expected = {
    public: "ok ok ok ok ok ok ok ok",
    read: "401 401 401 401 ok ok ok ok",
    write: "401 401 401 401 403 ok ok ok",
    admin: "401 401 401 401 403 403 403 ok",
  };
  for (const [name, { method, path, access }] of routeList) {
    const statuses = [];
    for (const { headers } of [{}, forged, revoked, expired, read, write, limitedAdmin, admin]) {
      const { status } = await send(method, path.replace(/\{\w+\}/g, "x"), undefined, headers);
      statuses.push([200, 400, 415].includes(status) ? "ok" : status);
    }
    expect(`${name}: ${statuses.join(" ")}`).toBe(`${name}: ${expected[access]}`);
  }
});

it("takes a token as the Basic password, names it as the writer, and stores only its hash", async () => {
  const { send, as, owner, folder } = await guardedServer();
  const { token, tokenId, client } = await as("write");
  expect(
    (await send("GET", "/packages", undefined, { authorization: `Basic ${btoa(`anyone:${token}`)}` })).status,
  ).toBe(200);
  await capture(client, 1);
  expect((await entriesOf(owner))[0].entry.writer).toBe(`token:${tokenId}:agent`);
  const secret = token.slice(-64);
  expect(JSON.stringify([historyItems(folder), await owner.listTokens()])).not.toContain(secret);
  expect(readFileSync(join(folder, "threadseal.db-wal")).includes(secret)).toBe(false);
});

it("binds a token that is sent to a server that needs none", async () => {
  const { client, send } = await newServer();
  const { token } = await client.createToken({ name: "reader", scope: "read" });
  expect((await send("POST", "/seals", { packageId: "p" }, { authorization: `Bearer ${token}` })).status).toBe(403);
  expect((await send("GET", "/packages", undefined, { authorization: "Bearer junk" })).status).toBe(401);
});

it("shows a token nothing of another package: each answer is the same as if it did not exist", async () => {
  const [withSecret, without] = [await guardedServer(), await guardedServer()];
  const secret = await sampleHistory(withSecret.owner, "secret");
  const query = { vector: [1, 0] };
  await withSecret.owner.vectors.add("secret", "c", [{ id: "a", ...query }]);
  const searched = await withSecret.owner.vectors.search("secret", "c", { ...query, record: true });
  const file = await exported(withSecret.owner, "secret");
  const [revisionHash, { executionId }, { bundleHash }] = [secret.root.revisionHash, secret.execution, secret.input];

  async function probe(server) {
    const { client } = await server.as("write", { prefixes: ["mine/", "zoo"] });
    const own = await capture(client, 1, "mine/a");
    await client.vectors.add("mine/a", "c", [{ id: "a", ...query }]);
    const attempts = [
      () => client.vectors.add("secret", "c", [{ id: "b", ...query }]),
      () => client.vectors.add("mine/a", "c", [{ id: "b", ...query, source: bundleHash }]),
      () => client.vectors.get("secret", "c", "a"),
      () => client.vectors.search("secret", "c", query),
      () => client.vectors.search("secret", "c", { ...query, record: true }),
      () => client.vectors.search("mine/a", "c", { ...query, revisionHash: searched.revisionHash }),
      () => client.vectors.replay(searched.executionId),
      () => client.vectors.listCollections("secret"),
      () => client.vectors.stats("secret", "c"),
      () => client.vectors.index("secret", "c"),
      () => client.getArtifact("secret", bundleHash),
      () => client.getArtifact("mine/a", bundleHash),
      () => client.readBlob("secret", secret.photo.bundleHash).next(),
      () => client.getRevision(revisionHash),
      () => client.listAncestry(revisionHash),
      () => client.listChildren(revisionHash),
      () => client.diffRevisions(revisionHash, revisionHash),
      () => client.getExecution(executionId),
      () => client.resolveName(revisionHash.slice(0, 8)),
      () => client.resolveName("main", { packageId: "secret" }),
      () => client.listEntries("secret"),
      () => client.listRevisions("secret"),
      () => client.listExecutions("secret"),
      () => client.listBranches("secret"),
      () => client.getSeal("secret"),
      () => client.proveInclusion("secret", 0),
      () => client.exportPackage("secret", join(scratch(), "x.tseal")),
      () => client.importContainer(file),
      () => client.audit({ packageId: "secret" }),
      () => capture(client, 1, "secret"),
      () =>
        client.createRevision({
          packageId: "mine/a",
          parentRevisionHash: revisionHash,
          artifacts: [own],
          metadata: metadata(),
        }),
      () => client.createRevision({ packageId: "mine/a", artifacts: [secret.input], metadata: metadata() }),
      () => client.recordExecution(call({ packageId: "mine/a", revisionHash })),
      () => client.moveBranch({ packageId: "mine/a", name: "b", revisionHash, expected: null }),
    ];
    const failures = [];
    for (const attempt of attempts)
      failures.push(await failureOf(attempt()).then(({ code, message }) => `${code} ${message}`));
    const { items, nextCursor } = await client.listPackages({ limit: 1 });
    return {
      failures,
      packages: items.map(({ packageId }) => packageId),
      nextCursor,
      audited: (await client.audit()).checked.packages,
    };
  }
  const seen = await probe(withSecret);
  expect(seen).toEqual(await probe(without));
  expect(seen).toMatchObject({ packages: ["mine/a"], nextCursor: null, audited: 1 });
});

it("pages a limited token's packages across its prefixes", async () => {
  const { owner, as } = await guardedServer();
  for (const name of ["a", "b/1", "b/2", "b/3", "c", "d/1", "d/2", "e"]) await capture(owner, 1, name);
  const { client } = await as("read", { prefixes: ["d/", "b/", "b/2"] });
  expect((await all((cursor) => client.listPackages({ cursor, limit: 2 }))).map(({ packageId }) => packageId)).toEqual([
    "b/1",
    "b/2",
    "b/3",
    "d/1",
    "d/2",
  ]);
});

it("lets only an admin decide whom an import trusts, and shows a job only to its starter", async () => {
  const { as, send } = await guardedServer();
  const source = await newStore();
  await sampleHistory(source.client);
  const [file, writer, other] = [await exported(source.client), await as("write"), await as("write")];
  for (const options of [{ trust: [source.pem] }, { allowUntrusted: true }]) {
    expect((await failureOf(writer.client.importContainer(file, options))).code).toBe("ERR_FORBIDDEN");
  }
  const { jobId } = (await send("POST", "/audits", {}, writer.headers)).data;
  const statuses = await Promise.all(
    [writer, other].map(async ({ headers }) => (await send("GET", `/jobs/${jobId}`, undefined, headers)).status),
  );
  expect(statuses).toEqual([200, 404]);
});
