import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { serveProcess, start } from "../../support/cli.ts";
import { capture, failureOf } from "../../support/history.ts";
import { newStore, scratch, sql } from "../../support/stores.ts";

it("runs a job that a dead process left behind", async () => {
  const folder = scratch();
  const { client, folder: store } = await newStore(join(folder, "store"));
  await capture(client, 1);
  await client.audit();
  await client.close();
  const [{ pk }] = sql(store, "SELECT pk FROM items WHERE pk LIKE 'job#%'");
  sql(
    store,
    `UPDATE items SET value = json_set(json_remove(value, '$.job.result'), '$.job.state', 'running', '$.leaseUntil', 1) WHERE pk = ?`,
    pk,
  );
  sql(store, "INSERT INTO items VALUES ('queue', ?, '{}', NULL, NULL)", pk.slice(4));
  const { url } = await serveProcess(folder, "--data", "store");
  const job = async () => (await (await fetch(`${url}/api/v1/jobs/${pk.slice(4)}`)).json()).data;
  await vi.waitFor(
    async () => expect(await job()).toMatchObject({ state: "succeeded", result: { intact: true } }),
    30_000,
  );
});

it("leaves no partial file when an export is interrupted", async () => {
  const [folder, silent] = [
    scratch(),
    createServer((socket) => socket.resume().on("error", () => {})).listen(0, "127.0.0.1"),
  ];
  onTestFinished(() => silent.close());
  await once(silent, "listening");
  const child = start(folder, [
    "export",
    "-p",
    "p",
    "-o",
    "p.tseal",
    "--url",
    `http://127.0.0.1:${silent.address().port}`,
  ]);
  await once(silent, "connection");
  expect(readdirSync(folder)).toHaveLength(1);
  child.kill("SIGINT");
  expect([(await once(child, "close"))[1], readdirSync(folder)]).toEqual(["SIGINT", []]);
});

it("fails, rather than waits for ever, when a job cannot record its outcome", async () => {
  const { client, folder } = await newStore();
  sql(
    folder,
    "CREATE TRIGGER full BEFORE UPDATE ON items WHEN new.value LIKE '%succeeded%' BEGIN SELECT RAISE(ABORT, 'disk is full'); END",
  );
  expect(await failureOf(client.audit())).toMatchObject({
    code: "ERR_UNAVAILABLE",
    message: expect.stringContaining("disk is full"),
  });
});
