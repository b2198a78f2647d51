import { readFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { connect, verifyContainer } from "../../../clients/sdk/index.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import {
  callerOfToken,
  createToken,
  hasUsableToken,
  listTokens,
  revokeToken,
} from "../../../shared/ledger/access/tokens.ts";
import { distrustKey, trustedKeys, trustKey } from "../../../shared/ledger/access/trust.ts";
import { LOCAL_CALLER } from "../../../shared/ledger/core/caller.ts";
import { fingerprintOf } from "../../../shared/proof/keys.ts";
import { containerOf, newSigner } from "../../support/containers.ts";
import { capture, exported, failureOf, step } from "../../support/history.ts";
import { copyOf, newServer, newStore, scratch } from "../../support/stores.ts";

const codeOf = (promise) =>
  promise.then(
    () => "done",
    ({ code }) => code,
  );

async function storeWith(options = {}) {
  const { store, close } = await openFolder(scratch(), options);
  onTestFinished(close);
  return store;
}

it("takes a token until the moment that it expires", async () => {
  let now = 1e12;
  const store = await storeWith({ now: () => new Date(now) });
  const expiring = (ms) =>
    createToken(store, { name: "t", scope: "read", expiresAt: new Date(1e12 + ms).toISOString() });
  expect([await codeOf(expiring(0)), await codeOf(revokeToken(store, "0".repeat(12)))]).toEqual([
    "ERR_INVALID_INPUT",
    "ERR_NOT_FOUND",
  ]);
  const { token, ...info } = await expiring(1);
  const state = async () => [await codeOf(callerOfToken(store, token)), await hasUsableToken(store)];
  expect([await state(), (await listTokens(store, { limit: 5 })).items]).toEqual([["done", true], [info]]);
  now += 1;
  expect(await state()).toEqual(["ERR_UNAUTHORIZED", false]);
});

it("lists whose each key is, and leaves a deployment's keys to the deployment", async () => {
  const [deployed, added] = [newSigner().publicKey, newSigner().publicKey];
  const store = { ...(await storeWith()), deployedTrust: [{ publicKey: deployed, prefixes: ["a/"] }] };
  expect(await trustKey(store, added, { name: "Theirs" })).toMatchObject({ publicKey: added, own: false });
  expect(await trustedKeys(store)).toMatchObject([
    { own: true },
    { own: false, name: "Theirs" },
    { own: false, publicKey: deployed, prefixes: ["a/"] },
  ]);
  const removing = (key) => codeOf(distrustKey(store, LOCAL_CALLER, { fingerprint: fingerprintOf(key) }));
  expect([await removing(deployed), await removing(added)]).toEqual(["ERR_INVALID_INPUT", "done"]);
});

it("hides another package from a read, refuses a write to it, and takes credentials only in their two forms", async () => {
  const { client, send } = await newServer();
  await capture(client, 1);
  const { token } = await client.createToken({ name: "t", scope: "write", prefixes: ["a/"] });
  const status = async (authorization, method = "GET", path = "/keys", body = undefined) =>
    (await send(method, path, body, { authorization })).status;
  expect([
    await status(`Bearer ${token}`, "GET", "/log?packageId=p"),
    await status(`Bearer ${token}`, "POST", "/seals", { packageId: "p" }),
  ]).toEqual([404, 403]);
  expect([
    await status(`Digest ${btoa(`a:${token}`)}`),
    await status(`Not Bearer ${token}`),
    await status(`Bearer ${token} x`),
    await status(`Bearer  ${token}`),
  ]).toEqual([401, 401, 401, 200]);
});

it("places a hold once, and only on a package that exists", async () => {
  const { client } = await newStore();
  const hold = { held: true, reason: "Case 7" };
  expect(await codeOf(client.setHold("p", hold))).toBe("ERR_PACKAGE_NOT_FOUND");
  await capture(client, 1);
  expect([
    await client.setHold("p", hold),
    await client.setHold("p", { held: true, reason: "Other" }),
    (await client.seal("p")).size,
  ]).toEqual([hold, hold, 2]);
});

describe("a file that is not an export", () => {
  it("imports only into the caller's own package, and as trusted only under a key for that package", async () => {
    const [{ client, url }, signer] = [await newServer(), newSigner()];
    const file = await containerOf([{ type: "text", data: Buffer.from("a") }], signer, "pack");
    const writer = await connect({
      url,
      token: (await client.createToken({ name: "t", scope: "write", prefixes: ["a/"] })).token,
    });
    onTestFinished(() => writer.close());
    await client.trustKeys(signer.publicKey, { prefixes: ["a/trusted"] });
    const into = (packageId) => codeOf(writer.importContainer(file, { packageId }));
    expect([await into(undefined), await into("b"), await into("a/other")]).toEqual([
      "ERR_INVALID_INPUT",
      "ERR_FORBIDDEN",
      "ERR_UNTRUSTED",
    ]);
    for (const [packageId, trusted] of [
      ["a/trusted", true],
      ["a/other", false],
    ]) {
      expect(await client.importContainer(file, { packageId, allowUntrusted: true })).toMatchObject({
        trusted,
        added: { artifacts: 3, revisions: 1 },
      });
      expect((await client.listEntries(packageId, { kind: "import" })).items).toMatchObject([{ entry: { trusted } }]);
    }
  });

  it("is never trusted if it is a zip", async () => {
    const [{ client }, zip] = [await newStore(), readFileSync("test/fixtures/shadow-threads/migration.zip")];
    expect((await failureOf(client.importContainer(zip))).code).toBe("ERR_UNTRUSTED");
    expect(await client.importContainer(zip, { allowUntrusted: true })).toMatchObject({
      packageId: "trip-planner",
      trusted: false,
      added: { artifacts: 7 },
    });
  });
});

it("remembers a part's seal when less than that arrives whole, and says what it holds of a log", async () => {
  const [first, target] = [await newStore(), await newStore()];
  const root = await step(first.client, null, "agreed");
  const [early, agreed, trust] = [await exported(first.client), await first.client.getSeal("p"), [first.pem]];
  await first.client.close();
  const [fork, honest] = [await newStore(copyOf(first.folder)), await newStore(first.folder)];
  for (const [{ client }, word] of [
    [honest, "what happened"],
    [fork, "what they wish"],
  ])
    await step(client, root, word);
  await target.client.importContainer(await exported(honest.client, "p", { revisionHash: root }), { trust });
  await target.client.importContainer(early, { trust });
  expect(await codeOf(target.client.importContainer(await exported(fork.client), { trust }))).toBe(
    "ERR_HISTORY_DIVERGED",
  );
  const latest = await honest.client.getSeal("p");
  const held = ({ client }, seal) => client.getHeldLog("p", seal);
  expect([await held(target, latest), await held(honest, agreed)]).toEqual([
    { size: 3, rootHash: agreed.rootHash },
    { size: 6, rootHash: agreed.rootHash },
  ]);
  await target.client.importContainer(await exported(honest.client), { trust });
  expect([await held(target, agreed), await held(await newStore(), agreed)]).toEqual([
    { size: 6, rootHash: agreed.rootHash },
    { size: 0 },
  ]);
  expect(await honest.client.proveConsistency("p", 3)).toMatchObject({
    oldSize: 3,
    seal: latest,
    hashes: { length: 4 },
  });
});

it("trusts what is imported under a removed key only because that import named it", async () => {
  const [source, { client, pem }] = [await newStore(), await newStore()];
  await capture(source.client, 1);
  const [{ fingerprint }] = await client.trustKeys(source.pem);
  await client.distrustKey(fingerprint);
  await client.importContainer(await exported(source.client), { trust: [source.pem] });
  expect((await verifyContainer([await exported(client)], [pem])).verdict).toBe("verified");
});
