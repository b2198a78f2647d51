import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { connect, pinSeal, sync, verifyContainer } from "../../../clients/sdk/index.ts";
import { readInventory } from "../../../shared/codec/history/inventory.ts";
import { LOCAL_CALLER, mayUse } from "../../../shared/ledger/core/caller.ts";
import { keysFor } from "../../../shared/proof/keys.ts";
import { blocksOf, containerOf, newSigner, signerOf } from "../../support/containers.ts";
import { call, capture, entriesOf, exported, failureOf, sampleHistory, step } from "../../support/history.ts";
import { copyOf, newServer, newStore, scratch, sql } from "../../support/stores.ts";

const keyOf = async ({ client }) => (await client.getKeys()).keys[0];
const trustsIn = async ({ client, pem }, options = {}) =>
  (await verifyContainer([await exported(client, "p", options)], [pem])).history.origins.map(({ trust }) => trust);
const doubtOf = async ({ client }, { executionId }) =>
  (await client.replayExecution(executionId)).untrustedSource?.fingerprint;

function warnings() {
  const spy = vi.spyOn(process.stderr, "write").mockImplementation(() => true);
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.join();
}

it("matches a prefix only at the start of a package's name", () => {
  const [caller, key] = [
    { ...LOCAL_CALLER, prefixes: ["x", "team/"] },
    { publicKey: "k", prefixes: ["x", "team/"] },
  ];
  const names = ["team/a", "other-team/a", "team", "a/team/"];
  expect([
    names.filter((name) => mayUse(caller, name)),
    names.filter((name) => keysFor(name, [key]).length > 0),
  ]).toEqual([["team/a"], ["team/a"]]);
  expect(keysFor(undefined, [key])).toEqual([]);
});

describe("imported history", () => {
  it("replays as trusted only if every store that this execution came by is", async () => {
    const [stranger, middle, last] = [await newStore(), await newStore(), await newStore()];
    const { execution, head } = await sampleHistory(stranger.client);
    await middle.client.importContainer(await exported(stranger.client, "p", { revisionHash: head.revisionHash }), {
      allowUntrusted: true,
    });
    const own = await middle.client.recordExecution(call({ packageId: "p", revisionHash: head.revisionHash }));
    await last.client.importContainer(await exported(middle.client), { trust: [middle.pem], allowUntrusted: true });
    const { fingerprint } = await keyOf(stranger);
    expect([await doubtOf(middle, execution), await doubtOf(last, execution)]).toEqual([fingerprint, fingerprint]);
    expect([await doubtOf(middle, own), await doubtOf(last, own)]).toEqual([undefined, undefined]);
    await last.client.trustKeys(stranger.pem, { prefixes: ["q"] });
    expect(await doubtOf(last, execution)).toBe(fingerprint);
    await last.client.trustKeys(stranger.pem);
    expect(await doubtOf(last, execution)).toBeUndefined();
    sql(middle.folder, "DELETE FROM items WHERE pk = 'excerpt#p'");
    expect((await failureOf(doubtOf(middle, execution))).code).toBe("ERR_STORE_DAMAGED");
  });

  it("is vouched for only by an exporter whose seal and file are both under trusted keys", async () => {
    const [source, middle, last] = [await newStore(), await newStore(), await newStore()];
    const { execution } = await sampleHistory(source.client);
    await middle.client.importContainer(await exported(source.client), { trust: [source.pem] });
    const [file, wrapper] = [await exported(middle.client), newSigner()];
    const wrapped = await containerOf(await blocksOf(file), wrapper);
    const trusts = async (bytes, keys) =>
      (await verifyContainer([bytes], keys)).history.origins.map(({ trust }) => trust).join();
    expect(await trusts(file, [middle.pem])).toBe("vouched,trusted");
    for (const [bytes, keys] of [
      [file, []],
      [wrapped, [wrapper.publicKey]],
      [wrapped, [middle.pem]],
    ])
      expect(await trusts(bytes, keys)).toBe("untrusted,untrusted");
    await last.client.importContainer(file, { allowUntrusted: true });
    await last.client.trustKeys(middle.pem);
    expect([await trustsIn(last), await doubtOf(last, execution)]).toEqual([
      ["untrusted", "untrusted", "trusted"],
      (await keyOf(source)).fingerprint,
    ]);
  });

  it("still shows as a part after another hop, until the rest comes", async () => {
    const [source, middle] = [await newStore(), await newStore()];
    const first = await step(source.client, null, 1);
    await step(source.client, await step(source.client, first, 2), 3);
    const gaps = async () =>
      (await verifyContainer([await exported(middle.client)], [])).history.origins.map(({ missing, gaps }) => [
        missing,
        gaps,
      ]);
    await middle.client.importContainer(await exported(source.client, "p", { revisionHash: first }), {
      trust: [source.pem],
    });
    expect(await gaps()).toEqual([
      [7, [{ start: 2, end: 9 }]],
      [0, []],
    ]);
    await middle.client.importContainer(await exported(source.client), { trust: [source.pem] });
    expect(await gaps()).toEqual([
      [0, []],
      [0, []],
    ]);
  });

  it("is refused if it contradicts a part that came earlier, or leans on a record that is not here", async () => {
    const [first, target] = [await newStore(), await newStore()];
    const root = await step(first.client, null, "agreed");
    await first.client.close();
    const [fork, honest, trust] = [await newStore(copyOf(first.folder)), await newStore(first.folder), [first.pem]];
    await step(honest.client, root, "what happened");
    await step(fork.client, await step(fork.client, root, "what they wish had happened"), "and more");
    await target.client.importContainer(await exported(honest.client, "p", { revisionHash: root }), { trust });
    expect((await failureOf(target.client.importContainer(await exported(fork.client), { trust }))).code).toBe(
      "ERR_HISTORY_DIVERGED",
    );

    const since = await honest.client.seal("p");
    await step(honest.client, (await honest.client.getBranch("p", "main")).revisionHash, "later");
    const [manifest, ...rest] = await blocksOf(await exported(honest.client, "p", { since }));
    const baseless = {
      ...manifest,
      data: Buffer.from(JSON.stringify({ ...JSON.parse(manifest.data), base: undefined })),
    };
    const before = await entriesOf(target.client);
    const failure = await failureOf(
      target.client.importContainer(await containerOf([baseless, ...rest], signerOf(first.folder)), { trust }),
    );
    expect([failure.code, failure.message, await entriesOf(target.client)]).toEqual([
      "ERR_MISSING_BASE",
      expect.stringContaining("needs the revision"),
      before,
    ]);
  });
});

describe("removing a key", () => {
  it("names what is held under it, and ends the store's vouching in replays, exports and their parts", async () => {
    const [source, store] = [await newStore(), await newStore()];
    const { execution, head } = await sampleHistory(source.client);
    const { fingerprint, publicKey } = await keyOf(source);
    await store.client.importContainer(await exported(source.client), { trust: [source.pem] });
    await capture(store.client, 1, "other");
    expect([await doubtOf(store, execution), await trustsIn(store)]).toEqual([undefined, ["vouched", "trusted"]]);
    expect((await store.client.listHeldUnderKey(fingerprint)).items).toMatchObject([
      { packageId: "p", size: 7, publicKey },
    ]);
    expect((await store.client.listHeldUnderKey("0".repeat(64))).items).toEqual([]);
    expect((await failureOf(store.client.distrustKey(fingerprint))).code).toBe("ERR_NOT_FOUND");
    await store.client.distrustKey(fingerprint, { publicKey });
    expect(await doubtOf(store, execution)).toBe(fingerprint);
    for (const options of [{}, { revisionHash: head.revisionHash }])
      expect(await trustsIn(store, options)).toEqual(["untrusted", "trusted"]);
    await exported(store.client, "other");
    const distrusts = async (name) =>
      (await entriesOf(store.client, name)).filter(({ entry }) => entry.kind === "distrust").length;
    expect([
      await doubtOf(store, execution),
      await distrusts("p"),
      await distrusts("other"),
      (await store.client.audit()).intact,
    ]).toEqual([fingerprint, 1, 0, true]);

    // Naming the key for one import still trusts that import, and no earlier one.
    const later = await source.client.recordExecution(call({ packageId: "p", revisionHash: head.revisionHash }));
    await store.client.importContainer(await exported(source.client), { trust: [source.pem] });
    expect([await doubtOf(store, execution), await doubtOf(store, later), await trustsIn(store)]).toEqual([
      fingerprint,
      undefined,
      ["untrusted", "vouched", "trusted"],
    ]);
    await store.client.distrustKey(fingerprint, { publicKey });
    expect([await doubtOf(store, later), await trustsIn(store)]).toEqual([fingerprint, ["untrusted", "trusted"]]);
    sql(store.folder, "UPDATE items SET value = json_set(value, '$.index', 0) WHERE pk = 'distrust#p'");
    expect((await store.client.audit()).problems[0].message).toMatch("no longer trusts a key");
  });

  it("retires one of the store's own: old seals audit, and new history is refused, even when another store vouches for it", async () => {
    const [first, warned] = [await newStore(), warnings()];
    await sampleHistory(first.client);
    const [old, friend] = [await keyOf(first), await newStore()];
    expect((await failureOf(first.client.distrustKey(old.fingerprint))).message).toMatch("rotate it first");
    await friend.client.importContainer(await exported(first.client), { trust: [old.pem] });
    await first.client.close();
    const stolen = join(scratch(), "store");
    mkdirSync(join(stolen, "keys"), { recursive: true });
    renameSync(join(first.folder, "keys/signing.pem"), join(stolen, "keys/signing.pem"));
    expect(warned()).toBe("");
    const [{ client }, thief] = [await newStore(first.folder), await newStore(stolen)];
    expect(warned()).toMatch(`now signs with a new key, ${(await keyOf({ client })).fingerprint}`);
    await client.distrustKey(old.fingerprint);
    await client.trustKeys(friend.pem);
    await capture(thief.client, "forged", "q");
    await friend.client.importContainer(await exported(thief.client, "q"), { trust: [old.pem] });
    for (const store of [thief, friend])
      expect((await failureOf(client.importContainer(await exported(store.client, "q")))).code).toBe("ERR_UNTRUSTED");
    expect([(await client.audit()).intact, (await client.getKeys()).keys.map(({ retired }) => retired)]).toEqual([
      true,
      [undefined, true],
    ]);
    expect((await client.importContainer(await exported(friend.client))).trusted).toBe(true);
  });

  it("is not needed to be told that the whole folder of keys was lost", async () => {
    const [{ client, folder }, warned] = [await newStore(), warnings()];
    await capture(client, 1);
    await client.close();
    rmSync(join(folder, "keys"), { recursive: true });
    await newStore(folder);
    expect(warned()).toMatch("signing.pem was missing");
  });
});

it("follows an erasure on a replica only under its source's own key", async () => {
  const [source, replica] = [await newStore(), await newStore()];
  const { input } = await sampleHistory(source.client);
  await sync(source.client, replica.client);
  await source.client.close();
  const folder = copyOf(source.folder);
  cpSync(join((await newStore()).folder, "keys"), join(folder, "keys"), { recursive: true });
  const impostor = await newStore(folder);
  await impostor.client.eraseArtifact("p", input.bundleHash, { reason: "asked" });
  expect(
    (await replica.client.importContainer(await exported(impostor.client), { trust: [impostor.pem] })).erasureJobId,
  ).toBeUndefined();
  expect((await replica.client.getArtifact("p", input.bundleHash)).bundleHash).toBe(input.bundleHash);
});

it("pins no seal whose note its key did not sign", async () => {
  const { client } = await newStore();
  await capture(client, 1);
  const [seal, path] = [await client.seal("p"), join(scratch(), "pin.json")];
  const forged = { ...seal, note: seal.note.replace("\n1\n", "\n2\n") };
  expect((await failureOf(pinSeal({ getSeal: async () => forged }, "p", path))).message).toMatch(
    "does not match its signature",
  );
  writeFileSync(path, JSON.stringify(seal));
  const lying = { getSeal: async () => seal, proveConsistency: async () => ({ seal: forged, hashes: [] }) };
  expect((await failureOf(pinSeal(lying, "p", path))).message).toMatch("does not match its signature");
});

it("lists in a backup's inventory only the packages that its caller may read", async () => {
  const [{ client, url }, path] = [await newServer(), join(scratch(), "inventory")];
  for (const name of ["team/a", "secret"]) await capture(client, 1, name);
  const reader = await connect({
    url,
    token: (await client.createToken({ name: "r", scope: "read", prefixes: ["team/"] })).token,
  });
  await reader.exportInventory(path).finally(() => reader.close());
  expect((await readInventory([readFileSync(path)])).packages).toEqual(["team/a"]);
});
