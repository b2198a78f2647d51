// Work that is cut into the smallest turns, as Lambda's time limit would cut it, ends as it does in one.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { once } from "../../../shared/base/async.ts";
import { LOCAL_CALLER } from "../../../shared/ledger/core/caller.ts";
import { itemKey, jsonItem } from "../../../shared/ledger/core/layout.ts";
import { OutOfTime, timedTurn } from "../../../shared/ledger/core/turn.ts";
import { erase, PER_COMMIT } from "../../../shared/ledger/erasure/erasure.ts";
import { importContainer } from "../../../shared/ledger/import/import.ts";
import { sealWhenDue } from "../../../shared/ledger/sealing/seal-schedule.ts";
import { sealPackage } from "../../../shared/ledger/sealing/sealing.ts";
import { capture, exported, failureOf, sampleHistory, sha256, step } from "../../support/history.ts";
import { newStore, sql } from "../../support/stores.ts";

const reason = "asked";
const holds = (folder, text) =>
  readdirSync(folder, { recursive: true }).some(
    (name) => statSync(join(folder, name)).isFile() && readFileSync(join(folder, name)).includes(text),
  );

async function opened(options = {}) {
  const { client, folder } = await newStore();
  const { store, close } = await openFolder(folder, options);
  onTestFinished(close);
  return { client, folder, store };
}

/** `between` runs after each turn but the last. */
async function inTurns(work, between = async () => {}) {
  let position;
  const keep = async (reached) => {
    position = JSON.parse(JSON.stringify(reached));
  };
  for (let turns = 1; turns < 50; turns++) {
    try {
      return { turns, result: await work(timedTurn({ report() {}, endsAt: 1, position, keep })) };
    } catch (error) {
      if (!(error instanceof OutOfTime)) throw error;
      await between(turns);
    }
  }
  throw new Error("It makes no progress");
}

it("imports each record and branch once, and keeps erased bytes out across turns", async () => {
  const [source, other, { client, store, folder }] = [await newStore(), await newStore(), await opened()];
  const { head, photo } = await sampleHistory(source.client);
  await source.client.captureBlob("p", Buffer.from("PNG bytes"), { mediaType: "a/b" });
  await step(source.client, head.revisionHash, 1, "side");
  await other.client.captureBlob("p", Buffer.from("PNG bytes"), { mediaType: "image/png" });
  await other.client.eraseArtifact("p", photo.bundleHash, { reason });
  await client.importContainer(await exported(other.client), { trust: [other.pem] });
  const [file, options] = [await exported(source.client), { trust: [], allowUntrusted: true }];
  const { turns, result } = await inTurns((turn) =>
    importContainer(store, LOCAL_CALLER, { read: async () => [file] }, options, turn),
  );
  expect([turns, result.added, result.branches.map(({ outcome }) => outcome)]).toEqual([
    10,
    { artifacts: 3, revisions: 3, executions: 1 },
    ["created", "created"],
  ]);
  expect([holds(folder, "PNG bytes"), (await client.audit()).problems]).toEqual([false, []]);
});

it("erases every twin of some bytes, with the copies and the bytes that came meanwhile", async () => {
  const { client, store, folder } = await opened();
  const blob = (mediaType) => client.captureBlob("p", Buffer.from("PNG bytes"), { mediaType });
  const [first, twin, kept] = [
    await blob("a/a"),
    await blob("a/b"),
    await client.captureBlob("p", Buffer.from("kept")),
  ];
  const { bundleHash: broken } = await capture(client, "broken");
  sql(folder, "UPDATE items SET value = 'junk' WHERE sk LIKE ?", `${broken}%`);
  const [bytes] = readdirSync(join(folder, "blobs")).map((name) => `blobs/${name}`);
  const { result } = await inTurns(
    (turn) => erase(store, LOCAL_CALLER, "p", [{ bundleHash: first.bundleHash, reason }], turn),
    async () => {
      await client.setHold("p", { held: true, reason: "Too late" });
      for (const key of [`${bytes}/${sha256("PNG bytes")}`, "staging/answers/late"])
        await store.blobs.put(key, [Buffer.from("PNG bytes")]);
    },
  );
  expect([result, holds(folder, "PNG bytes")]).toEqual([[first.bundleHash, twin.bundleHash], false]);
  expect(await client.verifyArtifact("p", kept.bundleHash)).toBe(true);
});

it("finishes what it has begun when a hold comes, drops its staged copies, and says that the rest is held", async () => {
  const { client, store, folder } = await opened();
  const erasures = [];
  for (const text of [...Array.from({ length: PER_COMMIT }, (_, n) => `first secret ${n}`), "second secret"])
    erasures.push({ bundleHash: (await capture(client, text)).bundleHash, reason });
  const erasing = inTurns(
    (turn) => erase(store, LOCAL_CALLER, "p", erasures, { ...turn, isDue: () => !turn.position }),
    async () => {
      await store.blobs.put("staging/answers/late", [Buffer.from("first secret")]);
      await client.setHold("p", { held: true, reason: "Case 7" });
    },
  );
  expect([(await failureOf(erasing)).code, holds(folder, "first secret"), holds(folder, "second secret")]).toEqual([
    "ERR_LEGAL_HOLD",
    false,
    true,
  ]);
});

it("signs a package at most once in an interval, whatever the clock has said before", async () => {
  let now = 1e12;
  const { client, store } = await opened({ now: () => new Date(now) });
  async function after(ms, index) {
    now += ms;
    await capture(client, now);
    return sealWhenDue(store, "p", index, 4000);
  }
  expect([
    await after(0, 0),
    await after(1, 0),
    await after(999, 1),
    await after(3000, 1),
    await after(-60_000, 4),
  ]).toEqual([
    { state: "sealed" },
    { state: "covered" },
    { state: "early", waitMs: 3000 },
    { state: "sealed" },
    { state: "sealed" },
  ]);
});

it("lets one of two sealers take a turn, and has one that loses the slot seal again after the winner", async () => {
  const { client, store, folder } = await opened();
  await capture(client, 1);
  const outcomes = await Promise.all([1, 2].map(() => sealWhenDue(store, "p", 0, 4000)));
  expect(outcomes.map(({ state }) => state).sort()).toEqual(["early", "sealed"]);
  await capture(client, 2);
  const signer = await store.keys.signer();
  const overtake = once(() => capture(client, 3).then(() => client.seal("p")));
  const slow = { ...signer, sign: (message) => overtake().then(() => signer.sign(message)) };
  const keys = { signer: async () => slow, publicKeys: () => store.keys.publicKeys() };
  expect((await sealPackage({ ...store, keys }, "p")).size).toBe(3);
  expect([(await client.audit()).problems, sql(folder, "SELECT sk FROM items WHERE pk = 'seal#p'").length]).toEqual([
    [],
    2,
  ]);
});

it("proves nothing that is unsealed, absent, or under a wrong tree hash", async () => {
  const [{ client, folder }, other] = [await newStore(), await newStore()];
  await capture(other.client, "theirs");
  await client.importContainer(await exported(other.client), { trust: [other.pem] });
  for (const round of [0, 1])
    await client.commitBatch({
      packageId: "p",
      artifacts: Array.from({ length: 64 }, (_, n) => ({ schema: "s", payload: [round, n] })),
    });
  const { size } = await client.seal("p");
  expect((await client.getHeldLog("p", await other.client.getSeal("p"))).size).toBe(1);
  sql(folder, "UPDATE items SET value = ? WHERE pk = 'tree#p'", Buffer.alloc(32).toString("base64"));
  const asked = [
    client.proveInclusion("p", size),
    client.seal("q"),
    client.getSeal("q"),
    client.proveConsistency("p", 1),
  ];
  expect((await Promise.all(asked.map(failureOf))).map(({ code }) => code)).toEqual([
    "ERR_NOT_FOUND",
    "ERR_PACKAGE_NOT_FOUND",
    "ERR_PACKAGE_NOT_FOUND",
    "ERR_STORE_DAMAGED",
  ]);
});

it("still owes its source the erasures that a hold stopped, and no longer those that are done", async () => {
  const { client, store, folder } = await opened();
  const captured = await Promise.all(Array.from({ length: PER_COMMIT + 1 }, (_, n) => capture(client, n)));
  const hashes = captured.map(({ bundleHash }) => bundleHash).sort();
  await store.table.commit(
    hashes.map((bundleHash) => ({ put: jsonItem(itemKey.owedErasure("p", bundleHash), { bundleHash, reason }) })),
  );
  const erasing = inTurns(
    (turn) => erase(store, LOCAL_CALLER, "p", [], { ...turn, isDue: () => !turn.position }),
    () => client.setHold("p", { held: true, reason: "Case 7" }),
  );
  expect([
    (await failureOf(erasing)).code,
    sql(folder, "SELECT sk FROM items WHERE pk = 'owed#p'").map(({ sk }) => sk),
  ]).toEqual(["ERR_LEGAL_HOLD", [hashes.at(-1)]]);
});
