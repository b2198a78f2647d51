import { cpSync, existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyContainer } from "../../../clients/sdk/index.ts";
import { blocksOf, containerOf, signerOf } from "../../support/containers.ts";
import { call, capture, entriesOf, exported, failureOf, sampleHistory, sha256, step } from "../../support/history.ts";
import { historyItems, newStore, scratch, sql } from "../../support/stores.ts";

const move = async (from, to, options = { trust: [from.pem] }) =>
  to.client.importContainer(await exported(from.client), options);
const verifyExport = async (store, ...trusted) =>
  verifyContainer(
    [await exported(store.client)],
    trusted.map(({ pem }) => pem),
  );
const custody = ({ verdict, history }) => [
  verdict,
  ...history.origins.map(({ trust, firstSealed }) => `${trust} ${firstSealed}`),
];

async function sourceAndTarget() {
  const [a, b] = [await newStore(), await newStore()];
  return { a, b, ...(await sampleHistory(a.client)) };
}

/** A second store with the same id, key and history, as a copied folder gives. */
async function cloneOf(store) {
  await store.client.close();
  const copy = join(scratch(), "clone");
  cpSync(store.folder, copy, { recursive: true });
  Object.assign(store, await newStore(store.folder));
  return newStore(copy);
}

describe("an import", () => {
  it("needs only the file and the public key, and keeps hashes and ids", async () => {
    const { a, b, head, execution } = await sourceAndTarget();
    const file = await exported(a.client);
    await a.client.close();
    rmSync(a.folder, { recursive: true });
    await b.client.trustKeys(a.pem);
    expect(await b.client.importContainer(file)).toMatchObject({
      trusted: true,
      added: { artifacts: 3, revisions: 2, executions: 1 },
      branches: [{ name: "main", revisionHash: head.revisionHash, outcome: "created" }],
    });
    expect(await b.client.getExecution(execution.executionId)).toEqual({ ...execution, createdAt: expect.any(String) });
    expect((await b.client.replayExecution(execution.executionId)).verified).toBe(true);
    const [first, ...rest] = (await entriesOf(b.client)).map(({ entry }) => entry);
    expect(first).toMatchObject({ kind: "import", trusted: true, size: 7 });
    expect(rest.map(({ source }) => source)).toEqual(
      [0, 1, 2, 3, 4, 5, 6].map((index) => ({ origin: first.id, index })),
    );
  });

  it("writes nothing for a damaged, untrusted or mistaken file", async () => {
    const { a, b } = await sourceAndTarget();
    const file = await exported(a.client);
    const before = historyItems(b.folder);
    const attempts = [
      [file.subarray(0, -1), { trust: [a.pem], allowUntrusted: true }, "ERR_CONTAINER_DAMAGED"],
      [file, {}, "ERR_UNTRUSTED"],
      [await containerOf(await blocksOf(file), signerOf(a.folder), "pack"), { trust: [a.pem] }, "ERR_INVALID_INPUT"],
      [Buffer.from("some other kind of file"), {}, "ERR_UNSUPPORTED_FORMAT"],
    ];
    for (const [bytes, options, code] of attempts)
      expect((await failureOf(b.client.importContainer(bytes, options))).code).toBe(code);
    expect(historyItems(b.folder)).toEqual(before);
    expect([existsSync(join(b.folder, "blobs")), readdirSync(join(b.folder, "staging/uploads"))]).toEqual([false, []]);
  });

  it("changes nothing when repeated, concurrent, older, or the store's own", async () => {
    const { a, b, root, head } = await sourceAndTarget();
    const older = await exported(a.client);
    const tip = await step(a.client, head.revisionHash, "more");
    const file = await exported(a.client);
    await Promise.all([1, 2, 3].map(() => b.client.importContainer(file, { trust: [a.pem] })));
    expect(await entriesOf(b.client)).toHaveLength(1 + 8 + 1);
    await b.client.moveBranch({ packageId: "p", name: "main", revisionHash: root.revisionHash, expected: tip });
    for (const store of [a, b]) {
      await store.client.seal("p");
      const before = historyItems(store.folder);
      for (const bytes of [file, older]) await store.client.importContainer(bytes, { trust: [a.pem] });
      expect(historyItems(store.folder)).toEqual(before);
    }
  });

  it("takes only what is new from a later export, and moves branches only forward", async () => {
    const { a, b, head } = await sourceAndTarget();
    await step(a.client, head.revisionHash, "fork", "ahead");
    await move(a, b);
    await step(b.client, (await b.client.getBranch("p", "ahead")).revisionHash, "b's own", "ahead");
    const theirs = await step(a.client, head.revisionHash, "a's");
    expect(await move(a, b)).toMatchObject({
      added: { revisions: 1 },
      alreadyHeld: 8,
      branches: [{ outcome: "advanced" }, { outcome: "unchanged" }],
    });

    const ours = await step(b.client, theirs, "b goes on");
    const diverged = await step(a.client, theirs, "a goes on");
    const keptAs = `main@${(await a.client.getKeys()).storeId.slice(0, 8)}`;
    expect((await move(a, b)).branches[0]).toEqual({
      name: "main",
      revisionHash: diverged,
      outcome: "diverged",
      keptAs,
    });
    expect([
      (await b.client.getBranch("p", "main")).revisionHash,
      (await b.client.getBranch("p", keptAs)).revisionHash,
    ]).toEqual([ours, diverged]);
    expect((await verifyExport(b, b)).history.origins[0].entries).toBe((await entriesOf(a.client)).length);
    expect((await b.client.audit({ against: [await a.client.seal("p")] })).problems).toEqual([]);
  });

  it.each([
    ["longer", 3],
    ["as long", 2],
    ["shorter", 1],
  ])("refuses a log that contradicts the one held, when it is %s", async (_, length) => {
    const { a, b } = await sourceAndTarget();
    const fork = await cloneOf(a);
    for (const n of [1, 2]) await capture(a.client, n);
    for (let n = 0; n < length; n++) await capture(fork.client, `fork ${n}`);
    await move(a, b);
    for (const target of [a, b]) expect((await failureOf(move(fork, target))).code).toBe("ERR_HISTORY_DIVERGED");
  });

  it("refuses an execution id that is held with other content", async () => {
    const { a, b, root } = await sourceAndTarget();
    const fork = await cloneOf(a);
    for (const [store, model] of [
      [a, "m-1"],
      [fork, "m-2"],
    ]) {
      await store.client.recordExecution(call({ packageId: "p", revisionHash: root.revisionHash, model }), {
        idempotencyKey: "k",
      });
    }
    await move(a, b);
    expect((await failureOf(move(fork, b))).code).toBe("ERR_EXECUTION_CONFLICT");
  });

  it("keeps evidence that audit and export check", async () => {
    const { a, b } = await sourceAndTarget();
    await move(a, b);
    const folder = join(b.folder, "sources", sha256("p"));
    writeFileSync(join(folder, readdirSync(folder)[0]), "{}\n");
    expect((await b.client.audit()).problems[0].message).toMatch("is altered or incomplete");
    expect((await failureOf(exported(b.client))).code).toBe("ERR_STORE_DAMAGED");
    sql(b.folder, "DELETE FROM items WHERE pk = 'excerpt#p'");
    expect((await failureOf(exported(b.client))).message).toMatch("do not match its import entries");
  });
});

describe("the chain of custody", () => {
  it("shows where each record was first sealed, through A, B, C and back to A", async () => {
    const { a, b, head } = await sourceAndTarget();
    const c = await newStore();
    await move(a, b);
    await step(b.client, head.revisionHash, "in b");
    await move(b, c);
    await capture(c.client, "in c");
    expect(custody(await verifyExport(c, c, a))).toEqual(["verified", "trusted 6", "vouched 2", "trusted 1"]);
    expect(custody(await verifyExport(c, a, b))).toEqual(["untrusted", "trusted 6", "trusted 2", "untrusted 1"]);
    expect((await move(c, a)).added).toEqual({ artifacts: 2, revisions: 1, executions: 0 });
    expect((await verifyExport(a, a)).verdict).toBe("verified");
    await move(a, b);
    expect([
      (await verifyExport(b, b)).verdict,
      (await a.client.audit()).intact,
      (await b.client.audit()).intact,
    ]).toEqual(["verified", true, true]);
  });

  it("does not launder untrusted history by signing it again", async () => {
    const { a, b } = await sourceAndTarget();
    const c = await newStore();
    expect((await move(a, b, { allowUntrusted: true })).trusted).toBe(false);
    expect(custody(await verifyExport(b, b))).toEqual(["untrusted", "untrusted 6", "trusted 0"]);
    expect((await failureOf(move(b, c))).message).toMatch("holds history from");
    await move(b, c, { trust: [b.pem], allowUntrusted: true });
    expect(custody(await verifyExport(c, c, b))).toEqual(["untrusted", "untrusted 6", "trusted 0", "trusted 0"]);
    expect((await verifyExport(c, c, a)).verdict).toBe("verified");
  });
});
