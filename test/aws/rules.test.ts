// What AWS does and the emulator does not, applied by the rig's gateway or by the tap.
import { DeleteItemCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { DeleteObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { describe, expect, it, vi } from "vitest";
import { verifyContainer } from "../../clients/sdk/index.ts";
import { TICK } from "../../functions/api/events.ts";
import { clientConfig } from "../../scripts/emulator/resources.ts";
import { queueEvent } from "../../scripts/emulator/rig.ts";
import { anchorTo } from "../support/attesters.ts";
import { builtCommandIn } from "../support/cli.ts";
import { capture, exported, failureOf, sha256, step } from "../support/history.ts";
import { scratch, sender } from "../support/stores.ts";
import { endpoint, newRig, refusal, s3 } from "./support.ts";

it("decodes a package's name in a path only once", async () => {
  const { url, token, client } = await newRig();
  const get = (path) => sender(url)("GET", path, undefined, { authorization: `Bearer ${token}` });
  const names = ["100%", "a%20b", "a b", "a/b", "a%2Fb", "語 +é#"];
  for (const name of [...names, "a?b"]) await step(client, null, 1, "main", name);
  const packagesAt = async (path) => (await get(path)).data.items.map(({ packageId }) => packageId);
  for (const name of names) expect(await packagesAt(`/revisions/package/${encodeURIComponent(name)}`)).toEqual([name]);
  expect(await packagesAt("/timeline?packageId=a%3Fb")).toEqual(["a?b"]);
  expect((await get("/nowhere")).error.code).toBe("ERR_NOT_FOUND");
});

describe("a locked copy of a seal", () => {
  async function sealed() {
    const rig = await newRig();
    await capture(rig.client, 1);
    await rig.client.seal("p");
    const table = new DynamoDBClient(clientConfig(endpoint));
    const drop = (pk, sk) =>
      table.send(
        new DeleteItemCommand({ TableName: rig.settings.THREADSEAL_TABLE, Key: { pk: { S: pk }, sk: { S: sk } } }),
      );
    return {
      ...rig,
      drop,
      copy: { Bucket: rig.settings.THREADSEAL_SEAL_BUCKET, Key: `seals/${sha256("p")}/${"0".repeat(16)}` },
    };
  }
  const problemsOf = async (client) => (await client.audit()).problems.map(({ message }) => message);

  it("is written only if absent, and is still read under a newer version", async () => {
    const { client, copy, tap } = await sealed();
    expect(
      tap.calls.filter(({ operation }) => operation === "PUT").map(({ headers }) => headers["if-none-match"]),
    ).toEqual(["*"]);
    await s3.send(new PutObjectCommand({ ...copy, Body: Buffer.from("another note") }));
    expect(await problemsOf(client)).toEqual([]);
  });

  it("shows a rollback, and a lost package, from under a delete marker", async () => {
    const { client, copy, drop } = await sealed();
    await s3.send(new DeleteObjectCommand(copy));
    await drop("seal#p", "0".repeat(16));
    expect((await failureOf(client.seal("p"))).message).toMatch("the table was rolled back");
    expect(await problemsOf(client)).toEqual([expect.stringMatching("the table was rolled back")]);
    await drop("packages", "p");
    expect(await problemsOf(client)).toContain("The package was sealed, but the table no longer lists it");
  });
});

it("does not try a denied call again, and logs its action and AWS's request id", async () => {
  const rig = await newRig();
  await capture(rig.client, 1);
  const denied = [];
  rig.tap.interfere = async (call, forward) => {
    if (call.operation !== "Sign" && !(call.operation === "PUT" && call.caller === "capture")) return forward();
    const answer = refusal(
      call,
      call.service === "s3" ? 403 : 400,
      call.service === "s3" ? "AccessDenied" : "AccessDeniedException",
    );
    return denied.push(call) && { ...answer, headers: { "x-amz-request-id": `R${denied.length}` } };
  };
  const failures = [
    await failureOf(rig.client.captureBlob("p", Buffer.from("x"))),
    await failureOf(rig.client.exportPackage("p", `${scratch()}/p.tseal`)),
  ];
  const messages = [
    "AWS refused s3:PutObject: AccessDenied (AWS request R1)",
    "AWS refused kms:Sign: AccessDeniedException (AWS request R2)",
  ];
  expect([failures.map(({ code, message }) => [code, message]), denied.length]).toEqual([
    messages.map((each) => ["ERR_MISCONFIGURED", each]),
    2,
  ]);
  await vi.waitFor(
    () =>
      expect([rig.instance("capture").log, rig.instance("worker").log]).toEqual(
        messages.map((each) => expect.stringContaining(each)),
      ),
    30_000,
  );

  // The rig has no stream either, so nothing calls its sealer.
  const found = await builtCommandIn(scratch(), { THREADSEAL_URL: rig.url, THREADSEAL_TOKEN: rig.token })(
    "doctor",
    "--wait",
    "15",
    "--json",
  );
  const failed = found.json().parts.filter(({ state }) => state === "failed");
  expect([found.code, ...failed.map(({ part, note }) => `${part}: ${note.slice(0, 20)}`)]).toEqual([
    4,
    "sealer: Nothing came of it i",
    "migration: AWS refused kms:Sign",
    "worker: AWS refused s3:PutOb",
  ]);
});

it("anchors at the schedule's tick, and counts a failure and a fork for their alarms", async () => {
  const { client, instance } = await newRig();
  await capture(client, 1);
  const { authority, witness, trust } = await anchorTo(client);
  await client.anchors.setInterval(1);
  const tick = () => instance("worker").invoke(queueEvent("inbox-queue", TICK));
  authority.instead = () => [503];
  expect(await tick()).toEqual({ batchItemFailures: [] });
  await vi.waitFor(() => expect(instance("worker").log).toMatch(/gave no anchor.*"Faults":1/s), 30_000);
  expect(instance("worker").log).not.toMatch('"Forks"');
  [authority.instead, witness.instead] = [undefined, () => [422]];
  await vi.waitFor(() => tick().then(() => expect(instance("worker").log).toMatch('"Forks":1')), {
    timeout: 30_000,
    interval: 500,
  });
  expect((await verifyContainer([await exported(client)], [(await client.getKeys()).keys[0].pem], trust)).verdict).toBe(
    "verified",
  );
});
