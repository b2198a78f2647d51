import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { sync, verifyContainer } from "../../../clients/sdk/index.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { anchorTo, newWitness, stamp, startAuthority } from "../../support/attesters.ts";
import { blocksOf } from "../../support/containers.ts";
import { capture, exported, failureOf, sampleHistory, sha256 } from "../../support/history.ts";
import { copyOf, newServer, newStore, sql } from "../../support/stores.ts";

const problemsOf = async (client) => (await client.audit()).problems.map(({ message }) => message).join("\n");
const outcomes = ({ attesters }) => Object.fromEntries(attesters.map(({ kind, lastTry }) => [kind, lastTry?.outcome]));

/** Each anchor that holds, as its kind and the entries that it covers. */
async function anchorsIn({ client, pem }, trust, options = {}) {
  const { verdict, anchors = [] } = await verifyContainer([await exported(client, "p", options)], [pem], trust);
  return [verdict, ...anchors.flatMap(({ kind, size, existedBy }) => (existedBy ? `${kind} ${size}` : [])).sort()];
}

it("sends out one origin and no package's name, and puts no other package's leaf in an export", async () => {
  const { client } = await newStore();
  expect((await failureOf(client.anchors.now())).message).toMatch("No authority or witness is set up");
  const { authority, witness } = await anchorTo(client);
  expect([(await client.anchors.now()).sealCount, witness.requests]).toEqual([0, []]);
  await Promise.all(Array.from({ length: 120 }, (_, n) => capture(client, 1, `secret-${n}`)));
  await capture(client, 1);
  await Promise.allSettled([client.anchors.now(), client.anchors.now()]);
  const asked = authority.requests.length;
  expect([(await client.anchors.now()).sealCount, authority.requests.length]).toEqual([121, asked]);
  expect(String(witness.requests[0])).toMatch(`\n\nthreadseal/${(await client.getKeys()).storeId}\n121\n`);
  const texts = [
    ...witness.requests,
    ...authority.requests,
    ...(await blocksOf(await exported(client))).map(({ data }) => data),
  ];
  expect([
    texts.join().includes("secret"),
    await problemsOf(client),
    (await client.listPackages({ limit: 500 })).items.length,
  ]).toEqual([false, "", 121]);
});

it("goes on while one is down, and each carries the newest seal that it has covered", async () => {
  const store = await newStore();
  const { client } = store;
  const { head } = await sampleHistory(client);
  const { authority, witness, trust } = await anchorTo(client);
  await client.anchors.now();
  await capture(client, "later");
  authority.instead = () => [503];
  const { code, details } = await failureOf(client.anchors.now());
  expect([code, outcomes(details)]).toEqual(["ERR_UNAVAILABLE", { tsa: "failed", witness: "anchored" }]);
  expect(await client.audit()).toMatchObject({
    intact: true,
    notes: [{ message: expect.stringContaining("status 503") }],
  });
  expect(await anchorsIn(store, trust)).toEqual(["verified", "cosignature 8", "timestamp 7"]);

  authority.instead = undefined;
  await capture(client, 1, "other");
  await client.anchors.remove(
    (await client.anchors.status()).attesters.find(({ kind }) => kind === "witness").attesterId,
  );
  witness.stop();
  expect(outcomes(await client.anchors.now())).toEqual({ tsa: "anchored" });
  expect(await anchorsIn(store, trust, { revisionHash: head.revisionHash })).toEqual([
    "verified",
    "cosignature 8",
    "timestamp 8",
  ]);
});

it("keeps nothing that is not the answer to its own request, under the root or key that was set up", async () => {
  const store = await newStore();
  await capture(store.client, 1);
  const [{ authority, witness }, stranger] = [await anchorTo(store.client), await startAuthority()];
  const complaints = async () => (await failureOf(store.client.anchors.now())).message;
  authority.instead = async (body) => [200, await stamp(body, stranger.signer)];
  witness.instead = async (body) => [200, await newWitness().cosign(String(body).split("\n\n")[1])];
  expect(
    (await complaints())
      .split("gave no anchor. ")
      .slice(1)
      .map((each) => each.slice(0, 29))
      .sort(),
  ).toEqual(["Its answer has no cosignature", "Its timestamp is not signed u"]);
  authority.instead = async () => [200, await stamp(authority.requests[0], authority.signer)];
  witness.instead = () => [404];
  expect(await complaints()).toMatch(/(?=.*answers another request)(?=.*anchor key)/);
  authority.instead = () => [200, Buffer.alloc(100_000)];
  witness.stop();
  expect(await complaints()).toMatch(/(?=.*too long)(?=.*cannot be reached)/);
  expect((await verifyContainer([await exported(store.client)], [store.pem])).anchors).toBeUndefined();
});

it.each([
  ["shorter", 0, "2 seals, where the store now has 1"],
  ["as long", 1, "another history"],
  ["longer", 2, "another history"],
])("is told of a fork when a rolled-back store is %s than what the witness saw", async (_, packages, cause) => {
  const first = await newStore();
  await capture(first.client, "agreed");
  const { witness } = await anchorTo(first.client);
  await first.client.anchors.now();
  await first.client.close();
  const [{ client }, honest] = [await newStore(copyOf(first.folder)), await newStore(first.folder)];
  await capture(honest.client, "what happened");
  await honest.client.anchors.now();
  for (const name of ["p", "q"].slice(0, packages)) await capture(client, "what they wish had happened", name);
  expect(await failureOf(client.anchors.now())).toMatchObject({
    code: "ERR_HISTORY_DIVERGED",
    message: expect.stringContaining(cause),
  });
  witness.stop();
  expect([(await failureOf(client.anchors.now())).code, await problemsOf(client)]).toEqual([
    "ERR_HISTORY_DIVERGED",
    expect.stringContaining("reports a FORK"),
  ]);
});

it("takes a witness that is ahead of its own note for no fork", async () => {
  const { client, folder } = await newStore();
  await anchorTo(client);
  for (const n of [1, 2, 3]) {
    await capture(client, n);
    expect(outcomes(await client.anchors.now()).witness).toBe("anchored");
    sql(folder, "DELETE FROM items WHERE pk LIKE 'attested#%'");
  }
});

it("refuses to anchor or export one package that its key's holder has rewritten, and audit names it even so", async () => {
  const { client, folder } = await newStore();
  await capture(client, "what happened");
  await anchorTo(client);
  await client.anchors.now();
  sql(folder, "DELETE FROM items WHERE pk LIKE '%#p' AND pk <> 'anchored#p' OR pk LIKE 'artifact#%'");
  rmSync(join(folder, "seals", sha256("p")), { recursive: true });
  const again = (await newStore(folder)).client;
  for (const name of ["p", "q"]) await capture(again, "what they wish had happened", name);
  expect(await failureOf(again.anchors.now())).toMatchObject({
    code: "ERR_STORE_DAMAGED",
    details: { sealCount: 2, problems: [{ packageId: "p" }] },
  });
  expect((await failureOf(exported(again))).message).toMatch("rolled back or rewritten");
  sql(folder, "DELETE FROM items WHERE pk = 'anchored#p'");
  expect([(await again.anchors.now()).sealCount, await problemsOf(again)]).toEqual([
    3,
    expect.stringContaining("does not extend its seal that was anchored"),
  ]);
});

it.each([
  ["UPDATE items SET value = replace(value, '\\n1\\n', '\\n2\\n') WHERE pk = 'log#'", "does not match its signature"],
  ["DELETE FROM items WHERE pk = 'log#'", "The log has 0 entries"],
  ["DELETE FROM items WHERE pk = 'anchored#p'", "The note of anchored seal 0"],
  [
    "UPDATE items SET value = replace(value, '\\n1\\n', '\\n2\\n') WHERE pk LIKE 'attested#%'",
    "An anchored checkpoint",
  ],
])("finds damage to the anchors, which stops no export: %s", async (statement, problem) => {
  const store = await newStore();
  await capture(store.client, 1);
  const { trust } = await anchorTo(store.client);
  await store.client.anchors.now();
  expect(sql(store.folder, statement)).toBeGreaterThan(0);
  expect([await problemsOf(store.client), await anchorsIn(store, trust)]).toEqual([
    expect.stringContaining(problem),
    ["untrusted"],
  ]);
});

it("travels through a replica's increments and an import, and is kept once", async () => {
  const [source, replica, third] = [await newStore(), await newStore(), await newStore()];
  await sampleHistory(source.client);
  const { trust } = await anchorTo(source.client);
  for (const n of [1, 2, 3]) {
    if (n !== 2) await source.client.anchors.now();
    await capture(source.client, n);
    await sync(source.client, replica.client);
  }
  await third.client.importContainer(await exported(replica.client), { trust: [replica.pem] });
  expect(await anchorsIn(third, trust)).toEqual([
    "verified",
    "cosignature 7",
    "cosignature 9",
    "timestamp 7",
    "timestamp 9",
  ]);
  expect(await problemsOf(third.client)).toBe("");
  sql(
    third.folder,
    "UPDATE items SET value = json_set(value, '$.index', 5) WHERE pk LIKE 'imported-anchor#%' AND value LIKE '%cosignature%'",
  );
  expect([await problemsOf(third.client), await anchorsIn(third, { tsaRoots: trust.tsaRoots })]).toEqual([
    "An imported anchor is damaged",
    ["verified", "timestamp 7", "timestamp 9"],
  ]);
});

it("runs at its interval, and sooner after a failure", async () => {
  const { client, folder } = await newStore();
  let [minutes, faults] = [0, []];
  const opened = await openFolder(folder, {
    now: () => new Date(1e12 + minutes * 60_000),
    onFault: ({ code }) => faults.push(code),
  });
  onTestFinished(opened.close);
  await opened.anchorIfDue();
  await capture(client, 1);
  const { witness } = await anchorTo(client);
  await client.anchors.setInterval(1800);
  const askedBy = async (time) => {
    minutes = time;
    await Promise.all([opened.anchorIfDue(), opened.anchorIfDue()]);
    return witness.requests.length;
  };
  expect([await askedBy(0), await askedBy(20), await askedBy(30)]).toEqual([1, 1, 2]);
  witness.instead = () => [500];
  expect([await askedBy(60), await askedBy(62), await askedBy(65), faults]).toEqual([
    3,
    3,
    4,
    ["ERR_UNAVAILABLE", "ERR_UNAVAILABLE"],
  ]);
});

it("is a server's own work, and holds up no write or seal", async () => {
  const { client } = await newServer();
  const { witness } = await anchorTo(client);
  let release;
  witness.instead = () =>
    new Promise((resolve) => {
      release = () => resolve([500]);
    });
  await capture(client, 1);
  await client.anchors.setInterval(1);
  await vi.waitFor(() => expect(release).toBeDefined(), 30_000);
  await capture(client, 2);
  expect((await client.seal("p")).size).toBe(2);
  witness.instead = undefined;
  release();
});

it("refuses a URL, a root or a key that cannot work", async () => {
  const { anchors } = (await newStore()).client;
  const [url, { key }] = ["http://127.0.0.1:1", newWitness()];
  const attempts = [
    anchors.addWitness("witness.test", key),
    anchors.addWitness("http://me:secret@127.0.0.1:1", key),
    anchors.addWitness(url, "key"),
    anchors.addAuthority(url, "root"),
    anchors.remove("0".repeat(12)),
  ];
  expect(
    (await Promise.all(attempts.map(failureOf))).map(({ message }) => message.split(" ").slice(0, 3).join(" ")),
  ).toEqual(["url must start", "url must not", "key is not", "root must be", "No authority or"]);
  for (let n = 0; n < 16; n++) await anchors.addWitness(`${url}/${n}`, key);
  await anchors.addWitness(`${url}/0`, key);
  expect((await failureOf(anchors.addWitness(url, key))).message).toMatch("at most 16");
});
