// Reads from a store whose table someone has edited, who has no key.
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Client } from "../../../clients/sdk/client.ts";
import { transportOn } from "../../../clients/sdk/folder-transport.ts";
import { connect, recordRun, replayRun, verifyContainer } from "../../../clients/sdk/index.ts";
import { provenEntries } from "../../../clients/sdk/proven-log.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { capture, exported, failureOf, sampleHistory, sha256, step } from "../../support/history.ts";
import { newServer, newStore, scratch, sql } from "../../support/stores.ts";

const DAMAGED = "ERR_STORE_DAMAGED";
const codesOf = (...reads) =>
  Promise.all(
    reads.map((read) =>
      read.then(
        () => "read",
        ({ code }) => code,
      ),
    ),
  );
const swap = (folder, pk, from, to) =>
  sql(
    folder,
    "UPDATE items SET value = replace(value, ?, ?), body = replace(body, ?, ?) WHERE pk LIKE ?",
    from,
    to,
    from,
    to,
    pk,
  );

it("serves no execution that its entry does not name, and no erasure that has no entry", async () => {
  const { client, folder } = await newStore();
  const { execution, input } = await sampleHistory(client);
  const [{ body }] = sql(folder, "SELECT body FROM items WHERE pk LIKE 'execution#%'");
  swap(folder, "execution#%", "m-1", "m-2");
  swap(folder, "execution#%", sha256(body), sha256(body.replace("m-1", "m-2")));
  sql(
    folder,
    `UPDATE items SET value = json_set(value, '$.erased', json('{"index":0}')) WHERE sk LIKE ?`,
    `${input.bundleHash}%`,
  );
  const reads = [
    client.getExecution(execution.executionId),
    client.listExecutions("p"),
    client.getArtifact("p", input.bundleHash),
  ];
  expect(await codesOf(...reads)).toEqual([DAMAGED, DAMAGED, DAMAGED]);
});

it("follows no branch that the log did not move there, nor an earlier head that was put back", async () => {
  const { client, folder } = await newStore();
  const first = await step(client, null, 1);
  const [{ value: earlier }] = sql(folder, "SELECT value FROM items WHERE pk = 'branch#p'");
  await step(client, first, "aside", "other");
  const second = await step(client, first, 2);
  const reads = (name = "main") =>
    codesOf(client.resolveName(name, { packageId: "p" }), client.getBranch("p", name), client.listBranches("p"));
  expect([await reads(), await reads("other")].flat()).toEqual(Array(6).fill("read"));
  swap(folder, "branch#p", second, first);
  expect(await reads()).toEqual([DAMAGED, DAMAGED, DAMAGED]);
  sql(
    folder,
    "UPDATE items SET value = (SELECT value FROM items WHERE pk = 'branch#p' AND sk = 'other') WHERE pk = 'branch#p'",
  );
  expect(await reads()).toEqual([DAMAGED, DAMAGED, DAMAGED]);
  sql(folder, "UPDATE items SET value = ? WHERE pk = 'branch#p' AND sk = 'main'", earlier);
  expect((await reads())[0]).toBe(DAMAGED);
});

describe("a replay from a store", () => {
  async function recorded(place) {
    vi.stubEnv("THREADSEAL_OUTBOX", scratch());
    const run = await recordRun({ ...place, packageId: "p" });
    for (const answer of ["approve", "deny"]) await run.step("decide", () => answer)(answer.length);
    await run.close();
  }
  async function replayed(place) {
    const run = await replayRun({ ...place, packageId: "p" });
    const answers = [await run.step("decide", () => null)(7), await run.step("decide", () => null)(4)];
    await run.close();
    return answers;
  }

  it("refuses an execution that was edited together with its entry", async () => {
    const data = join(scratch(), "store");
    await recorded({ data });
    expect(await replayed({ data })).toEqual(["approve", "deny"]);
    const [first, second] = sql(
      data,
      "SELECT body FROM items WHERE pk LIKE 'execution#%' ORDER BY json_extract(value, '$.index')",
    ).map(({ body }) => body);
    const [wanted, real] = [first, second].map((body) => JSON.parse(body).outputArtifacts[0].bundleHash);
    swap(data, "execution#%", real, wanted);
    swap(data, "%", sha256(second), sha256(second.replace(real, wanted)));
    expect((await failureOf(replayed({ data }))).message).toMatch("does not match its seal");
  });

  it("refuses a log that ends before its seal, and waits for a seal that it may not ask for", async () => {
    const { client, url, folder } = await newServer();
    await recorded({ url });
    const { token } = await client.createToken({ name: "reader", scope: "read" });
    const waiting = replayed({ url, token });
    setTimeout(() => client.seal("p"), 400);
    expect(await waiting).toEqual(["approve", "deny"]);
    sql(folder, "DELETE FROM items WHERE pk = 'log#p' AND sk = (SELECT max(sk) FROM items WHERE pk = 'log#p')");
    expect((await failureOf(replayed({ url }))).message).toMatch("is missing from the log");
  });

  it("proves a long log page by page, past entries of a later version, and none can hide as one", async () => {
    const { client, folder } = await newStore();
    const artifacts = (round) => Array.from({ length: 90 }, (_, n) => ({ schema: "s", payload: [round, n] }));
    for (let round = 0; round < 7; round++) await client.commitBatch({ packageId: "p", artifacts: artifacts(round) });
    sql(folder, `INSERT INTO items VALUES ('log#p', '0000000000000630', '{"kind":"later","v":1}', NULL, NULL)`);
    const count = async () => {
      let entries = 0;
      for await (const items of provenEntries(client, "p")) entries += items.length;
      return entries;
    };
    expect(await count()).toBe(630);
    for (const [from, to] of [
      ['"writer":"local"', '"writer":"other"'],
      ['"kind":"artifact"', '"kind":"unknown"'],
    ]) {
      const edit = (...pair) =>
        sql(
          folder,
          "UPDATE items SET value = replace(value, ?, ?) WHERE pk = 'log#p' AND sk = '0000000000000000'",
          ...pair,
        );
      edit(from, to);
      expect((await failureOf(count())).code).toBe(DAMAGED);
      edit(to, from);
    }
  });
});

it("notes a clock that ran backwards, in an audit and in an export", async () => {
  const [folder, times] = [join(scratch(), "store"), { now: 0 }];
  const client = new Client(
    await transportOn((options) => openFolder(folder, { ...options, now: () => new Date(1e12 + times.now) })),
  );
  onTestFinished(() => client.close());
  for (const now of [0, 9000, 8500, 2000, -5000]) await capture(client, Object.assign(times, { now }));
  expect(await client.audit()).toMatchObject({
    intact: true,
    notes: [{ packageId: "p", message: expect.stringContaining("at entry 3") }],
  });
  const other = await connect({ data: join(scratch(), "store") });
  onTestFinished(() => other.close());
  await other.importContainer(await exported(client), { allowUntrusted: true });
  const { origins } = (await verifyContainer([await exported(other)], [])).history;
  expect(origins.map(({ clockWentBackAt }) => clockWentBackAt)).toEqual([3, undefined]);
});
