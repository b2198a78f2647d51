// Jobs that outlast an invocation, or an outage.
import { randomBytes } from "node:crypto";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { ListObjectVersionsCommand } from "@aws-sdk/client-s3";
import { expect, it, vi } from "vitest";
import { verifyContainer } from "../../clients/sdk/index.ts";
import { clientConfig } from "../../scripts/emulator/resources.ts";
import { sleep } from "../../shared/base/async.ts";
import { itemKey, jsonItem } from "../../shared/ledger/core/layout.ts";
import { DynamoTable } from "../../shared/storage/aws/dynamo-table.ts";
import { blocksOf } from "../support/containers.ts";
import { bytesOf, entriesOf, exported, sampleHistory, sha256 } from "../support/history.ts";
import { newStore, sender } from "../support/stores.ts";
import { endpoint, newRig, putInInbox, refusal, s3 } from "./support.ts";

const OBJECTS = 5000;
const isJob = ({ caller }) => caller === "worker" || caller === "eraser";

/** Blobs, and a few records that are too large for an item. The first blob's bytes have a second artifact, at the very end. */
async function largePackage(objects) {
  const laptop = await newStore();
  await sampleHistory(laptop.client);
  const blob = (n, mediaType = "a/b") => ({ blob: { mediaType, base64: btoa(`Object ${n}`) } });
  const all = Array.from({ length: objects }, (_, n) =>
    n % 100 === 99 ? { schema: "s", payload: `${n} `.repeat(9000) } : blob(n),
  );
  const hashes = [];
  for (let n = 0; n <= objects; n += 90) {
    const artifacts = [...all, blob(0, "other/type")].slice(n, n + 90);
    hashes.push(
      ...(await laptop.client.commitBatch({ packageId: "p", artifacts })).artifacts.map(({ bundleHash }) => bundleHash),
    );
  }
  return { file: await exported(laptop.client), trust: [laptop.pem], twins: [hashes[0], hashes.at(-1)] };
}

/** Imports, exports, audits and erases. Gives what must be the same however it went, and the invocations that each took. */
async function everyJob(rig, { file, trust, twins }, limitsMs = {}) {
  const { client, settings } = rig;
  const invocations = {};
  async function counted(job, name, work) {
    rig.jobs.limitMs = limitsMs[job];
    const before = rig.instance(name).invocations;
    const result = await work();
    invocations[job] = rig.instance(name).invocations - before;
    rig.tap.calls = [];
    return result;
  }
  const imported = await counted("import", "worker", () => client.importContainer(file, { trust }));
  const again = await counted("export", "worker", () => exported(client));
  const audit = await counted("audit", "worker", () => client.audit());
  const erasure = await counted("erase", "eraser", () => client.eraseArtifact("p", twins[0], { reason: "asked" }));
  rig.tap.interfere = undefined;
  const left = async (Prefix) =>
    (await s3.send(new ListObjectVersionsCommand({ Bucket: settings.THREADSEAL_BUCKET, Prefix }))).Versions ?? [];
  const { verdict, history } = await verifyContainer([again], [(await client.getKeys()).keys[0].pem]);
  const records = (await blocksOf(again)).filter(({ metadata }) => !["seal", "entries"].includes(metadata.part));
  const outcome = {
    imported,
    exported: [verdict, history.counts, sha256(Buffer.concat(records.map(({ data }) => data)))],
    audit,
    erasure,
    log: sha256((await entriesOf(client)).map(({ entry }) => entry.kind + entry.id).join()),
    left: [...(await left(`blobs/${sha256("p")}/${sha256("Object 0")}`)), ...(await left("staging/exports/"))],
  };
  return { outcome, invocations };
}

it(`does each job on ${OBJECTS} objects alike in one invocation, in several, and through throttles`, {
  timeout: 1_500_000,
}, async () => {
  const source = await largePackage(OBJECTS);
  const inOne = await everyJob(await newRig(), source);
  expect(inOne.invocations).toEqual({ import: 1, export: 1, audit: 1, erase: 1 });
  expect(inOne.outcome).toMatchObject({
    imported: { trusted: true, added: { artifacts: OBJECTS + 4 }, alreadyHeld: 0 },
    audit: { intact: true, checked: { blobs: OBJECTS * 0.99 + 1 } },
    erasure: { erased: source.twins },
    left: [],
  });
  expect(inOne.outcome.exported[0]).toBe("verified");

  // At 32 reads of 20 ms at a time the objects take over 3 s, and the search for copies 0.2 s, on any machine.
  const limitsMs = { import: 4000, export: 3000, audit: 3000, erase: 250 };
  for (const throttles of [false, true]) {
    const rig = await newRig();
    const [tries, spoiled] = [new Map(), { briefly: 0, forLong: 0 }];
    let calls = 0;
    rig.tap.interfere = async (call, forward) => {
      if (!isJob(call) || call.service === "sqs" || call.body.includes("job#")) return forward();
      if (call.service === "s3" || call.caller === "eraser") await sleep(20);
      // The SDK tries six times. Every 50th call is throttled once, and every 2,500th each time.
      const id = call.headers["amz-sdk-invocation-id"];
      if (!tries.has(id)) tries.set(id, !throttles || ++calls % 50 ? 0 : calls % 2500 ? 1 : 6);
      const left = tries.get(id);
      if (left === 0) return forward();
      tries.set(id, left - 1);
      spoiled[left === 6 ? "forLong" : "briefly"] += 1;
      return call.service === "s3" ? refusal(call, 503, "SlowDown") : refusal(call, 400, "ThrottlingException");
    };
    const inTurns = await everyJob(rig, source, limitsMs);
    expect(inTurns.outcome).toEqual(inOne.outcome);
    expect(Object.entries(inTurns.invocations).filter(([, count]) => count < 2)).toEqual([]);
    expect(spoiled.forLong > 4 && spoiled.briefly > 100).toBe(throttles);
  }
});

it("goes on with a container under imports/ by a message that holds its position", async () => {
  const [rig, { file, trust }] = [await newRig(), await largePackage(3)];
  await rig.client.trustKeys(trust[0]);
  rig.jobs.limitMs = 1;
  await rig.instance("worker").invoke((await putInInbox(rig, "imports/large", file)).event, 1);
  await vi.waitFor(() => rig.client.getBranch("p", "main"), { timeout: 120_000, interval: 300 });
  expect(rig.instance("worker").invocations).toBeGreaterThan(8);
  expect(await rig.client.audit({ packageId: "p" })).toMatchObject({ intact: true, checked: { records: 10 } });
});

it("removes an erased blob's bytes before it searches the log, and finishes under a hold that comes meanwhile", async () => {
  const [{ client, tap }, { file, trust, twins }] = [await newRig(), await largePackage(3)];
  await client.importContainer(file, { trust });
  let meanwhile;
  tap.interfere = async (call, forward) => {
    // Only the search leads the eraser to the second artifact.
    if (call.caller === "eraser" && call.body.includes(twins[1]) && !meanwhile) {
      meanwhile = await bytesOf(client.readBlob("p", twins[1])).catch((error) => error);
      await client.setHold("p", { held: true, reason: "case" });
    }
    return forward();
  };
  expect((await client.eraseArtifact("p", twins[0], { reason: "asked" })).erased).toEqual(twins);
  expect([meanwhile.code, (await client.audit({ packageId: "p" })).problems]).toEqual(["ERR_ARTIFACT_ERASED", []]);
});

it("starts an export afresh when an erasure comes between its turns", async () => {
  const [rig, { file, trust, twins }] = [await newRig(), await largePackage(3)];
  await rig.client.importContainer(file, { trust });
  rig.jobs.limitMs = 1;
  let turns = 0;
  rig.tap.interfere = async (call, forward) => {
    if (call.caller === "worker" && call.operation === "SendMessage" && ++turns === 8) {
      await sender(rig.url)(
        "POST",
        "/erasures",
        { packageId: "p", bundleHash: twins[0], reason: "asked" },
        { authorization: `Bearer ${rig.token}` },
      );
      rig.jobs.limitMs = undefined;
    }
    return forward();
  };
  const again = await exported(rig.client);
  const { history } = await verifyContainer([again], [(await rig.client.getKeys()).keys[0].pem]);
  const texts = (await blocksOf(again)).map(({ data }) => String(Buffer.from(data)));
  expect([history.counts.erased, texts.includes("Object 0"), texts.includes("Object 1")]).toEqual([2, false, true]);
});

it("keeps an upload through an outage, and resumes downloads that break off", async () => {
  const { client, tap } = await newRig();
  const bytes = randomBytes(4_000_000);
  const [ranges, met] = [[], new Set()];
  const isFirst = (what) => !met.has(what) && met.add(what);
  tap.interfere = async (call, forward) => {
    if (call.headers["x-amz-copy-source"] && isFirst("outage")) return refusal(call, 400, "Outage");
    if (call.url.searchParams.has("partNumber") && isFirst("upload")) return refusal(call, 403, "AccessDenied");
    const answer = await forward();
    if (call.operation !== "GET" || !(answer.body.length > 1_000_000)) return answer;
    ranges.push(`${call.caller} ${call.headers.range?.replace(/[1-9]\d+/, "N") ?? "all"}`);
    return isFirst(call.caller) ? { ...answer, breakAt: 2_000_000 } : answer;
  };
  const { bundleHash } = await client.captureBlob("p", bytes);
  expect(sha256(await bytesOf(client.readBlob("p", bundleHash)))).toBe(sha256(bytes));
  expect(ranges).toEqual(["worker all", "worker bytes=N-", "worker all", "capture all", "capture bytes=N-"]);
  expect([...met].sort()).toEqual(["capture", "outage", "upload", "worker"]);
});

it("sends a job again when someone asks after it, if its message was lost to a throttle or a crash", async () => {
  const rig = await newRig();
  await sampleHistory(rig.client);
  const send = (method, path, body) => sender(rig.url)(method, path, body, { authorization: `Bearer ${rig.token}` });
  rig.tap.interfere = (call, forward) =>
    call.caller === "worker" && call.service === "s3" ? rig.instance("worker").stop() : forward();
  const { jobId } = (await send("POST", "/audits", { packageId: "p" })).data;
  await vi.waitFor(() => expect(rig.jobs.cutOff).toBe(1), 60_000);
  rig.tap.interfere = undefined;
  expect((await send("GET", `/jobs/${jobId}`)).data.state).toBe("running");

  // As if a minute had passed.
  const table = new DynamoTable(rig.settings.THREADSEAL_TABLE, new DynamoDBClient(clientConfig(endpoint)));
  const stored = JSON.parse((await table.get(itemKey.job(jobId))).value);
  await table.commit([
    {
      put: jsonItem(itemKey.job(jobId), {
        ...stored,
        leaseUntil: stored.leaseUntil - 61_000,
        dueAt: stored.dueAt - 61_000,
      }),
    },
  ]);
  await vi.waitFor(async () => expect((await send("GET", `/jobs/${jobId}`)).data.result.intact).toBe(true), 60_000);
});
