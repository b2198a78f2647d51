import { describe, expect, it } from "vitest";
import { verifyContainer } from "../../../clients/sdk/index.ts";
import { blocksOf } from "../../support/containers.ts";
import { capture, entriesOf, exported, failureOf, sampleHistory, step } from "../../support/history.ts";
import { historyItems, newStore } from "../../support/stores.ts";

const take = (to, from, file) => to.client.importContainer(file, { trust: [from.pem] });

async function expectSound({ client, pem }) {
  expect((await client.audit()).problems).toEqual([]);
  expect((await verifyContainer([await exported(client)], [pem])).verdict).toBe("verified");
}

describe("an increment", () => {
  it("holds only what is new, needs its base, and adds up to the whole", async () => {
    const [a, b] = [await newStore(), await newStore()];
    const { head } = await sampleHistory(a.client);
    await Promise.all(Array.from({ length: 150 }, (_, n) => capture(a.client, n)));
    const [base, since] = [await exported(a.client), await a.client.seal("p")];
    const tip = await step(a.client, head.revisionHash, "new");
    const increment = await exported(a.client, "p", { since });
    expect((await verifyContainer([increment], [a.pem])).history).toMatchObject({
      scope: "partial",
      base: 157,
      counts: { artifacts: 1, revisions: 1 },
    });

    const before = historyItems(b.folder);
    expect(await failureOf(take(b, a, increment))).toMatchObject({
      code: "ERR_MISSING_BASE",
      message: expect.stringContaining(since.origin),
    });
    expect(historyItems(b.folder)).toEqual(before);
    for (const file of [base, increment, increment]) await take(b, a, file);
    expect([(await b.client.getBranch("p", "main")).revisionHash, (await entriesOf(b.client)).length]).toEqual([
      tip,
      162,
    ]);
    await expectSound(b);
    expect((await failureOf(exported(a.client, "p", { since: { ...since, rootHash: "0".repeat(64) } }))).code).toBe(
      "ERR_HISTORY_DIVERGED",
    );
  });

  it("carries the imports that it cites on to a third store", async () => {
    const [a, b, c] = [await newStore(), await newStore(), await newStore()];
    const { head } = await sampleHistory(a.client);
    await take(b, a, await exported(a.client));
    await take(c, b, await exported(b.client));
    const since = await b.client.seal("p");
    await step(a.client, head.revisionHash, "later");
    await take(b, a, await exported(a.client));
    expect((await take(c, b, await exported(b.client, "p", { since }))).added.revisions).toBe(1);
    await expectSound(c);
  });
});

describe("a closure", () => {
  it("holds one line of history with its executions, proves it, and leaves the rest out", async () => {
    const [a, b, c] = [await newStore(), await newStore(), await newStore()];
    await Promise.all(Array.from({ length: 100 }, (_, n) => capture(a.client, `unrelated ${n}`)));
    const { root, head, execution } = await sampleHistory(a.client);
    const fork = await step(a.client, root.revisionHash, "unrelated", "fork");
    const closure = await exported(a.client, "p", { revisionHash: head.revisionHash });
    expect((await blocksOf(closure)).map(({ data }) => data).join()).not.toMatch(/unrelated|fork/);
    for (const _ of [1, 2]) await take(b, a, closure);
    expect([
      (await entriesOf(b.client)).length,
      (await b.client.replayExecution(execution.executionId)).verified,
    ]).toEqual([8, true]);
    await take(b, a, await exported(a.client, "p", { revisionHash: fork }));
    await expectSound(b);
    expect((await take(b, a, await exported(a.client))).added.artifacts).toBe(100);
    await expectSound(b);

    const onward = await exported(b.client, "p", { revisionHash: root.revisionHash });
    const { verdict, history } = await verifyContainer([onward], [b.pem]);
    expect([verdict, history.origins.map(({ firstSealed }) => firstSealed), history.counts.revisions]).toEqual([
      "verified",
      [5, 0],
      1,
    ]);
    await take(c, b, onward);
    await take(c, b, await exported(b.client));
    await expectSound(c);
  });
});
