import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { Client } from "../../../clients/sdk/client.ts";
import { transportOn } from "../../../clients/sdk/folder-transport.ts";
import { recordRun, replayRun, sync, verifyContainer } from "../../../clients/sdk/index.ts";
import { openFolder } from "../../../functions/local/folder-store.ts";
import { blocksOf, containerOf, signerOf } from "../../support/containers.ts";
import { capture, entriesOf, exported, failureOf, sampleHistory, step } from "../../support/history.ts";
import { filesHolding, newServer, newStore, scratch, sql } from "../../support/stores.ts";

const reason = "asked";
const codeOf = (promise) =>
  promise.then(
    () => "readable",
    ({ code }) => code,
  );
it("leaves no trace in the store's folder, while every proof holds", async () => {
  const { client, folder, send } = await newServer();
  const { input, photo, execution, root, head } = await sampleHistory(client);
  const large = await capture(client, "Where to?".repeat(5000));
  const twin = await client.captureBlob("p", Buffer.from("PNG bytes"), { mediaType: "a/b" });
  await exported(client);
  await client.exportShadowZip("other", await step(client, null, 1, "main", "other"), join(scratch(), "other.zip"));
  expect([filesHolding(folder, "Where to?").length > 0, filesHolding(folder, "PNG bytes").length > 0]).toEqual([
    true,
    true,
  ]);

  for (const { bundleHash } of [input, large, input]) await client.eraseArtifact("p", bundleHash, { reason });
  expect((await client.eraseArtifact("p", photo.bundleHash, { reason })).erased).toEqual([
    photo.bundleHash,
    twin.bundleHash,
  ]);
  expect([
    ...filesHolding(folder, "Where to?"),
    ...filesHolding(folder, "PNG bytes"),
    ...readdirSync(join(folder, "staging/exports")),
  ]).toEqual([]);
  expect((await send("GET", `/artifacts/p/${input.bundleHash}`)).status).toBe(410);
  expect([
    await codeOf(capture(client, { question: "Where to?" })),
    await codeOf(client.readBlob("p", twin.bundleHash).next()),
  ]).toEqual(["ERR_ARTIFACT_ERASED", "ERR_ARTIFACT_ERASED"]);
  expect((await entriesOf(client)).filter(({ entry }) => entry.kind === "erasure")).toHaveLength(4);

  const pem = (await client.getKeys()).keys[0].pem;
  expect(await verifyContainer([await exported(client)], [pem])).toMatchObject({
    verdict: "verified",
    history: { counts: { erased: 4, artifacts: 1 } },
  });
  expect(
    (await verifyContainer([await exported(client, "p", { revisionHash: head.revisionHash })], [pem])).history.counts
      .erased,
  ).toBe(2);
  expect((await client.replayExecution(execution.executionId)).erased.sort()).toEqual([
    "inputArtifacts.input",
    "inputArtifacts.photo",
  ]);
  expect([
    (await client.proveInclusion("p", 0)).index,
    (await client.audit()).problems,
    (await client.diffRevisions(root.revisionHash, head.revisionHash)).artifacts.length,
  ]).toEqual([0, [], 2]);
});

it("reaches a replica but no other store, and an older file does not bring it back", async () => {
  const [source, replica, other, latecomer] = [await newStore(), await newStore(), await newStore(), await newStore()];
  const { photo } = await sampleHistory(source.client);
  const [older, trust] = [await exported(source.client), [source.pem]];
  await sync(source.client, replica.client);
  await other.client.importContainer(older, { trust });
  await source.client.eraseArtifact("p", photo.bundleHash, { reason });
  await sync(source.client, replica.client);
  for (const { client } of [other, latecomer]) await client.importContainer(await exported(source.client), { trust });

  const stores = [source, replica, other, latecomer];
  for (const { client } of stores) await client.importContainer(older, { trust });
  expect(stores.map(({ folder }) => filesHolding(folder, "PNG bytes").length)).toEqual([0, 0, 1, 0]);
  for (const { client, pem } of stores) {
    expect([(await client.audit()).problems, (await verifyContainer([await exported(client)], [pem])).verdict]).toEqual(
      [[], "verified"],
    );
  }
});

it("is blocked by a hold, which a replica keeps to until it is released", async () => {
  const [source, replica] = [await newStore(), await newStore()];
  const { input } = await sampleHistory(source.client);
  await sync(source.client, replica.client);
  for (const { client } of [source, replica]) await client.setHold("p", { held: true, reason: "Case 7" });
  expect((await failureOf(source.client.eraseArtifact("p", input.bundleHash, { reason }))).message).toMatch(
    "legal hold: Case 7",
  );
  await source.client.setHold("p", { held: false, reason: "Closed" });
  await source.client.eraseArtifact("p", input.bundleHash, { reason });
  const inReplica = () =>
    sync(source.client, replica.client).then(() => codeOf(replica.client.getArtifact("p", input.bundleHash)));
  expect(await inReplica()).toBe("readable");
  await replica.client.setHold("p", { held: false, reason: "Closed" });
  expect(await inReplica()).toBe("ERR_ARTIFACT_ERASED");
});

it("cannot be forged, and a hold cannot be lifted, in the database", async () => {
  const { client, folder } = await newStore();
  await sampleHistory(client);
  await client.setHold("p", { held: true, reason: "Case 7" });
  sql(
    folder,
    `UPDATE items SET body = NULL, value = json_set(value, '$.erased', json('{"index":0}')) WHERE body LIKE '%Oslo%'`,
  );
  sql(folder, "DELETE FROM items WHERE pk = 'hold#p'");
  expect((await client.audit()).problems.map(({ message }) => message).join()).toMatch(
    /no entry erases it.*legal hold is not as the log/,
  );
});

it("yields to a hold that is placed between its check and its commit", async () => {
  const { client: other, folder } = await newStore();
  const { input } = await sampleHistory(other);
  const client = new Client(
    await transportOn(async (options) => {
      const opened = await openFolder(folder, options);
      const [{ table }, commit] = [opened.store, opened.store.table.commit.bind(opened.store.table)];
      table.commit = async (writes) => {
        if (writes.some(({ put }) => put?.value.includes('"kind":"erasure"')))
          await other.setHold("p", { held: true, reason: "Case 7" });
        return commit(writes);
      };
      return opened;
    }),
  );
  onTestFinished(() => client.close());
  expect([
    await codeOf(client.eraseArtifact("p", input.bundleHash, { reason })),
    await codeOf(other.getArtifact("p", input.bundleHash)),
  ]).toEqual(["ERR_LEGAL_HOLD", "readable"]);
});

it.each([9, 5_000_000])("keeps %i erased bytes from coming back in an import, under another artifact", async (size) => {
  const [store, other, bytes] = [await newStore(), await newStore(), Buffer.alloc(size, "PNG bytes")];
  await store.client.eraseArtifact("p", (await store.client.captureBlob("p", bytes)).bundleHash, { reason });
  const { bundleHash } = await other.client.captureBlob("p", bytes, { mediaType: "a/b" });
  await store.client.importContainer(await exported(other.client), { trust: [other.pem] });
  expect([filesHolding(store.folder, "PNG bytes"), await codeOf(store.client.getArtifact("p", bundleHash))]).toEqual([
    [],
    "ERR_ARTIFACT_ERASED",
  ]);
  expect((await store.client.audit()).problems).toEqual([]);
});

it("does not excuse another record's missing content, in the store or in a file", async () => {
  const { client, folder, pem } = await newStore();
  const { input, output, execution } = await sampleHistory(client);
  await client.eraseArtifact("p", input.bundleHash, { reason });
  const blocks = (await blocksOf(await exported(client))).map((block) =>
    block.data.includes("Oslo")
      ? { ...block, data: Buffer.alloc(0), metadata: { part: "erased", id: output.bundleHash } }
      : block,
  );
  expect((await verifyContainer([await containerOf(blocks, signerOf(folder))], [pem])).faults[0].message).toMatch(
    "no sealed entry erases it",
  );
  sql(
    folder,
    `UPDATE items SET body = NULL, value = json_set(value, '$.erased', json('{"index":7}')) WHERE body LIKE '%Oslo%'`,
  );
  expect((await client.audit()).problems).toMatchObject([{ message: expect.stringContaining("no entry erases it") }]);
  expect(await codeOf(client.replayExecution(execution.executionId))).toBe("ERR_EXECUTION_REPLAY_MISMATCH");
});

it("leaves no answer to replay once any piece of it is erased", async () => {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  const ask = (run) =>
    run.fetch("http://127.0.0.1/v1/chat/completions", { method: "POST", body: '{"model":"m","messages":[]}' });
  const answer = { choices: [{ index: 0, message: { role: "assistant", content: "Private. ".repeat(300_000) } }] };
  const { client, folder: data } = await newStore();
  const live = await recordRun({ data, packageId: "p", fetch: async () => Response.json(answer) });
  await (await ask(live)).text();
  await live.close();
  const [{ outputArtifacts }] = (await client.listExecutions("p")).items;
  const [piece] = (await client.getArtifact("p", outputArtifacts[0].bundleHash)).artifactBundle.references;
  await client.eraseArtifact("p", piece.bundleHash, { reason });
  const again = await replayRun({ data, packageId: "p" });
  const told = await ask(again).then((response) => response.text(), String);
  expect([told, (await failureOf(again.close())).message]).toEqual([
    expect.stringContaining("erased"),
    expect.stringContaining("erased"),
  ]);
});
