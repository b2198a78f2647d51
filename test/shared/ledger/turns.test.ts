// Work that is cut into the smallest turns, as Lambda's time limit would cut it, ends as it does in one.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { LOCAL_CALLER } from "../../../shared/ledger/core/caller.ts";
import { OutOfTime, timedTurn } from "../../../shared/ledger/core/turn.ts";
import { erase } from "../../../shared/ledger/erasure/erasure.ts";
import { importContainer } from "../../../shared/ledger/import/import.ts";
import { sealWhenDue } from "../../../shared/ledger/sealing/seal-schedule.ts";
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
  expect([result.erased, holds(folder, "PNG bytes")]).toEqual([[first.bundleHash, twin.bundleHash], false]);
  expect(await client.verifyArtifact("p", kept.bundleHash)).toBe(true);
});

it("finishes what it has begun when a hold comes, drops its staged copies, and says that the rest is held", async () => {
  const { client, store, folder } = await opened();
  const erasures = [await capture(client, "first secret"), await capture(client, "second secret")].map(
    ({ bundleHash }) => ({ bundleHash, reason }),
  );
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
