import { join } from "node:path";
import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { Client } from "../../../clients/sdk/client.ts";
import { transportOn } from "../../../clients/sdk/folder-transport.ts";
import { checkReplica, sync } from "../../../clients/sdk/sync.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { commandIn } from "../../support/cli.ts";
import { capture, entriesOf, exported, failureOf } from "../../support/history.ts";
import { filesHolding, newServer, newStore, scratch, sql } from "../../support/stores.ts";
import { listOf, system, talk, user } from "../../support/talk.ts";

beforeEach(() => void vi.stubEnv("THREADSEAL_OUTBOX", scratch()));

const [DAY, reason] = [86_400, "asked"];

/** A store whose clock the test moves, and which counts the items that it reads. */
async function clocked(start = Date.parse("2026-01-01T00:00:00Z")) {
  const [folder, clock] = [join(scratch(), "store"), { day: 0, reads: 0 }];
  const now = () => new Date(start + clock.day * DAY * 1000);
  const client = new Client(
    await transportOn(async (options) => {
      const opened = await openFolder(folder, { ...options, now });
      const { table } = opened.store;
      for (const name of ["getMany", "query"]) {
        const read = table[name].bind(table);
        table[name] = async (...given) => {
          const found = await read(...given);
          clock.reads += (found.items ?? found).length;
          return found;
        };
      }
      return opened;
    }),
  );
  onTestFinished(() => client.close());
  return { client, folder, clock, now };
}

const readable = (client, { bundleHash }, packageId = "p") =>
  client.getArtifact(packageId, bundleHash).then(Boolean, ({ code }) => code !== "ERR_ARTIFACT_ERASED" && code);

it("leaves just the last 30 of 60 days readable, stops growing, and sweeps only what expired", async () => {
  const { client, folder, clock, now } = await clocked();
  const { url } = await newServer({ folder, now });
  const [sizes, reads] = [[], []];
  const day = (n) => `Day ${String(n).padStart(2, "0")}`;
  for (; clock.day < 60; clock.day++) {
    const text = day(clock.day);
    await talk({ url }, text.replace(" ", ""), async (say) =>
      say(
        [...(await say([system("Shared rules"), user(`${text} asks`)], `${text} answer`)), user(`${text} again`)],
        `${text} done`,
      ),
    );
    if (clock.day === 0) await client.retention.set({ packageId: "p", eraseAfter: 30 * DAY });
    if (clock.day % 20 === 0) await listOf(client.runs.search("answer"));
    clock.reads = 0;
    await client.retention.apply();
    reads.push(clock.reads);
    sizes.push(sql(folder, "SELECT sum(length(body)) AS n FROM items WHERE pk LIKE 'artifact#%'")[0].n);
  }
  const days = Array.from({ length: 60 }, (_, n) => day(n));
  expect((await listOf(client.runs.search("answer"))).map(({ excerpt }) => excerpt.slice(0, 6)).reverse()).toEqual(
    days.slice(30),
  );
  expect(
    days.filter((text) => [text, text.toLowerCase()].some((each) => filesHolding(folder, `${each} a`).length > 0)),
  ).toEqual(days.slice(30));
  expect((await client.runs.get("p", "Day30")).conversations).toEqual([{ title: "Shared rules · Day 30 asks" }]);
  expect(new Set(sizes.slice(30)).size).toBe(1);
  expect(reads[59]).toBeLessThan(1.2 * reads[32]);

  clock.day = 100;
  await client.retention.apply();
  expect(filesHolding(folder, "Shared rules")).toEqual([]);
  await talk({ url }, "later", (say) => say([system("Shared rules"), user("Back")], "Hello"));
  await client.retention.apply();
  expect((await client.runs.get("p", "later")).conversations).toEqual([{ title: "Shared rules · Back" }]);
  expect((await client.audit()).problems).toEqual([]);
}, 60_000);

it("refuses erasure before the least age, which cannot be lowered for what is stored", async () => {
  const { client, folder, clock } = await clocked();
  await client.retention.set({ prefix: "team/", keepAtLeast: 180 * DAY, eraseAfter: 400 * DAY });
  const old = await capture(client, "old words", "team/a");
  await client.vectors.add("team/a", "c", [{ id: "a", vector: [1] }]);
  await client.retention.set({ prefix: "team/", keepAtLeast: DAY, eraseAfter: 10 * DAY });
  const fresh = await capture(client, "new words", "team/a");
  clock.day = 179;
  for (const erasing of [
    client.eraseArtifact("team/a", old.bundleHash, { reason }),
    client.erase("team/a", { matching: "words", reason }),
    client.erase("team/a", { all: true, reason }),
    client.vectors.erase("team/a", "c", { ids: ["a"], reason }),
  ].map(failureOf))
    expect(await erasing).toMatchObject({
      code: "ERR_LEGAL_HOLD",
      message: expect.stringContaining("until 2026-06-30"),
    });
  const state = async () =>
    (await client.retention.apply()) && [
      await readable(client, old, "team/a"),
      await readable(client, fresh, "team/a"),
    ];
  expect(await state()).toEqual([true, false]);
  clock.day = 181;
  await client.setHold("team/a", { held: true, reason: "Case 7" });
  expect([await state(), (await client.retention.apply()).packages]).toEqual([
    [true, false],
    [{ packageId: "team/a", expired: 0, held: true }],
  ]);
  await client.setHold("team/a", { held: false, reason: "Closed" });
  expect(await state()).toEqual([false, false]);
  expect((await client.vectors.get("team/a", "c", "a")).vector).toEqual([1]);
  expect(
    (await entriesOf(client, "team/a")).flatMap(({ entry }) =>
      entry.kind === "retention" ? entry.keepAtLeast / DAY : [],
    ),
  ).toEqual([180, 1]);

  expect((await client.audit()).problems).toEqual([]);
  sql(folder, "UPDATE items SET value = json_set(value, '$.earlier', json('[]')) WHERE pk LIKE 'retention#%'");
  expect((await client.audit()).problems).toMatchObject([{ message: expect.stringContaining("retention rule") }]);
});

it("keeps bytes that a newer artifact shares, and counts an import's age from its source", async () => {
  const [source, { client, clock }] = [await clocked(), await clocked()];
  const imported = await capture(source.client, "from elsewhere");
  const first = await client.captureBlob("p", Buffer.from("bytes"));
  await client.retention.set({ packageId: "p", eraseAfter: 30 * DAY });
  clock.day = 20;
  const second = await client.captureBlob("p", Buffer.from("bytes"), { mediaType: "a/b" });
  await client.importContainer(await exported(source.client), { allowUntrusted: true });
  clock.day = 31;
  expect(await client.retention.apply()).toMatchObject({ expired: 1 });
  expect([await readable(client, imported), await client.verifyArtifact("p", second.bundleHash)]).toEqual([
    false,
    true,
  ]);
  clock.day = 51;
  await client.retention.apply();
  expect([await readable(client, first), await readable(client, second), (await client.audit()).problems]).toEqual([
    false,
    false,
    [],
  ]);
});

it("expires by itself in a server", async () => {
  const { client, folder } = await clocked();
  const note = await capture(client, "old");
  await client.retention.set({ packageId: "p", eraseAfter: DAY });
  const server = await newServer({ folder });
  await expect.poll(() => readable(server.client, note), { timeout: 10_000 }).toBe(false);
});

it("gives holds and rules to a replica and a restore, and notices what only the replica lacks", async () => {
  const [source, replica, cwd] = [await newStore(), await newStore(), scratch()];
  const [note, command] = [await capture(source.client, "note"), commandIn(cwd, { THREADSEAL_DATA: source.folder })];
  const states = async () => (await checkReplica(source.client, replica.client)).map(({ state }) => state).join();
  const erasing = () =>
    failureOf(replica.client.eraseArtifact("p", note.bundleHash, { reason })).then(({ message }) => message);
  await source.client.setHold("p", { held: true, reason: "Case 7" });
  await sync(source.client, replica.client);
  expect([await erasing(), await states()]).toEqual([expect.stringContaining("legal hold: Case 7"), "current"]);
  await source.client.setHold("p", { held: false, reason: "Closed" });
  expect((await command("retention", "-p", "p", "--keep-at-least", "180d", "--erase-after", "90d")).code).toBe(2);
  await command("retention", "-p", "p", "--keep-at-least", "180d", "--erase-after", "400d");
  expect((await command("retention", "-p", "p", "--keep-at-least", "7d")).stdout).toBe(
    "p: keep at least 7d, erase after 400d\n  What was stored before entry 4 is still kept at least 180d\n",
  );
  await sync(source.client, replica.client);
  expect([await erasing(), await states()]).toEqual([expect.stringContaining("retention rule"), "current"]);
  const rule = { keepAtLeast: 7 * DAY, eraseAfter: 400 * DAY, earlier: [{ keepAtLeast: 180 * DAY }] };
  expect(await replica.client.retention.get("p")).toMatchObject({ ...rule, followed: true });

  await command("backup", "-o", "vault");
  await command("key", "-o", "key.pem");
  await command("restore", "vault", "--trust", "key.pem", "--data", "restored");
  expect((await command("retention", "-p", "p", "--data", "restored", "--json")).json()).toMatchObject(rule);

  const loose = await capture(source.client, "loose", "q");
  await sync(source.client, replica.client);
  await replica.client.eraseArtifact("q", loose.bundleHash, { reason });
  expect(await states()).toBe("current,damaged");
});
