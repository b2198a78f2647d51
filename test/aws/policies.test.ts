// The emulator enforces no policy, so this holds each synthesized one against the calls that its function really makes.

import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { DynamoDBClient, paginateScan } from "@aws-sdk/client-dynamodb";
import { GetObjectCommand, ListObjectVersionsCommand } from "@aws-sdk/client-s3";
import { emptyCheckpoint } from "@langchain/langgraph-checkpoint";
import { App } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { expect, it, vi } from "vitest";
import { openDecoder } from "../../clients/codec/index.ts";
import { ThreadsealSaver } from "../../clients/langgraph/index.ts";
import { sync } from "../../clients/sdk/index.ts";
import { TICK } from "../../functions/api/events.ts";
import { LAMBDA_FUNCTIONS } from "../../functions/aws/settings.ts";
import { routeList } from "../../functions/routes.ts";
import { addStacks } from "../../infra/stacks.ts";
import { clientConfig } from "../../scripts/emulator/resources.ts";
import { queueEvent, streamEvent } from "../../scripts/emulator/rig.ts";
import { decodeItem } from "../../shared/storage/aws/dynamo-items.ts";
import { sample } from "../shared/vectors/support.ts";
import { anchorTo } from "../support/attesters.ts";
import { bytesOf, call, capture, exported, metadata, sampleHistory, sha256, step } from "../support/history.ts";
import { chat, fixture, post, requestOf, span } from "../support/otlp.ts";
import { newStore, scratch, sender } from "../support/stores.ts";
import { listOf, talk, user } from "../support/talk.ts";
import { endpoint, newRig, putInInbox, s3 } from "./support.ts";

/** Lambda itself uses these, to deliver events and write logs. */
const PLATFORM = /^(?:logs:|sqs:(?!SendMessage)|dynamodb:(?:ListStreams|DescribeStream|GetRecords|GetShardIterator))/;

/** Each function's grants, as `action resource`, where the resource may end in `*`. */
function grantsOf(template, name) {
  const [[, policy]] = Object.entries(template.findResources("AWS::IAM::Policy")).filter(([id]) =>
    id.startsWith(`Api${name}Role`),
  );
  return policy.Properties.PolicyDocument.Statement.flatMap(({ Action, Resource, Condition }) => {
    const resources = [Resource].flat().flatMap((resource) => {
      const text = JSON.stringify(resource);
      if (text.includes(":s3vectors:")) return `vectors${resource["Fn::Join"][1].at(-1)}`;
      if (text.includes("Table"))
        return (Condition?.["ForAllValues:StringLike"]["dynamodb:LeadingKeys"] ?? ["*"]).map((key) => `table/${key}`);
      if (text.includes("Bucket"))
        return (text.includes("SealBucket") ? "seals" : "bucket") + (resource["Fn::Join"]?.[1].at(-1) ?? "");
      return /SigningKey|workerQueue|eraserQueue|sealerQueue|sealerDeadLetters/.exec(text)?.[0] ?? text;
    });
    return [Action]
      .flat()
      .filter((action) => !PLATFORM.test(action))
      .flatMap((action) => resources.map((resource) => `${action} ${resource}`));
  });
}

/** The permissions that IAM would ask of one call. */
function needsOf({ caller, service, operation, url, headers, body, status }, settings) {
  if (service === "kms") return [`kms:${operation} SigningKey`];
  if (service === "s3vectors") {
    const { indexName, filter } = JSON.parse(body);
    return [url.pathname.slice(1), ...(filter ? ["GetVectors"] : [])].map(
      (action) => `s3vectors:${action} vectors/index/${indexName}`,
    );
  }
  if (service === "sqs")
    return [
      `sqs:${operation} ${JSON.parse(body).QueueUrl === settings.THREADSEAL_JOB_QUEUE ? "workerQueue" : caller === "sealer" ? "sealerQueue" : "eraserQueue"}`,
    ];
  if (operation === "TransactWriteItems")
    return JSON.parse(body).TransactItems.map(({ Put, Delete }) =>
      Put ? `dynamodb:PutItem table/${Put.Item.pk.S}` : `dynamodb:DeleteItem table/${Delete.Key.pk.S}`,
    );
  if (service === "dynamodb") return [`dynamodb:${operation} table/`];
  const named = (path) =>
    path.replace(/^\/?([^/]+)/, (_, bucket) => (bucket === settings.THREADSEAL_BUCKET ? "bucket" : "seals"));
  const [object, has] = [named(url.pathname), (name) => url.searchParams.has(name)];
  const list = `s3:ListBucket ${object.split("/")[0]}`;
  const source = headers["x-amz-copy-source"];
  const version = has("versionId") ? "Version" : "";
  if (has("versions")) return [list.replace("ListBucket", "ListBucketVersions")];
  if (has("list-type")) return [list];
  if (operation === "DELETE")
    return [`s3:${has("uploadId") ? "AbortMultipartUpload" : `DeleteObject${version}`} ${object}`];
  if (operation === "GET" && has("uploadId")) return [`s3:ListMultipartUploadParts ${object}`];
  if (operation === "GET" || operation === "HEAD")
    return [`s3:GetObject${version} ${object}`, ...(status === 404 ? [list] : [])];
  return [
    `s3:PutObject ${object}`,
    ...(source && !has("uploadId") && headers["x-amz-object-annotation-directive"] !== "EXCLUDE"
      ? [`s3:PutObjectAnnotation ${object}`]
      : []),
    ...(source ? [`s3:GetObject${source.includes("?versionId=") ? "Version" : ""} ${named(source)}`] : []),
  ];
}

const covers = (grant, need) => (grant.endsWith("*") ? need.startsWith(grant.slice(0, -1)) : grant === need);

/** Every route and trigger, with content large enough to take each path through the bucket. */
async function doEverything(rig) {
  const { client } = rig;
  const send = (method, path, body) => sender(rig.url)(method, path, body, { authorization: `Bearer ${rig.token}` });
  const huge = '"'.repeat(2_000_000);
  const { root, head, execution, input } = await sampleHistory(client);
  const large = await capture(client, huge);
  expect((await client.getArtifact("p", large.bundleHash)).artifactBundle.payload === huge).toBe(true);
  const bytes = randomBytes(17_000_000);
  const blob = await client.captureBlob("p", bytes);
  expect(sha256(await bytesOf(client.readBlob("p", blob.bundleHash)))).toBe(sha256(bytes));
  const { revisionHash } = await client.createRevision({
    packageId: "p",
    parentRevisionHash: head.revisionHash,
    artifacts: [large],
    metadata: metadata(huge),
  });
  const wordy = await client.recordExecution(call({ packageId: "p", revisionHash, parameters: huge }));
  await client.commitBatch({
    packageId: "fresh",
    artifacts: Array.from({ length: 70 }, (_, n) => ({ blob: { mediaType: "a/b", base64: btoa(`${n}`) } })),
  });
  await client.commitBatch({
    packageId: "asked",
    artifacts: Array.from({ length: 70 }, (_, payload) => ({ schema: "s", payload })),
  });
  await client.moveBranch({ packageId: "p", name: "old", revisionHash: root.revisionHash, expected: null });
  await step(client, head.revisionHash, "next");
  await client.commitSteps({ packageId: "asked", steps: [{ artifacts: [{ schema: "s", payload: "one of many" }] }] });
  const { uploadId } = (await send("POST", "/uploads", { size: 1 })).data;
  await send("POST", `/uploads/${uploadId}/renew`, { size: 1 });
  await client.seal("asked");
  await rig.instance("sealer").invoke(
    streamEvent([
      ["p", 0],
      ["fresh", 0],
    ]),
  );
  await rig.instance("sealer").invoke(streamEvent([["p", 999]]));

  for (const { executionId } of [execution, wordy]) await client.replayExecution(executionId);
  await Promise.all([
    client.verifyArtifact("p", blob.bundleHash),
    client.listRevisions("p"),
    client.listAncestry(revisionHash),
    client.listChildren(root.revisionHash),
    client.getRevision(revisionHash),
    client.diffRevisions(root.revisionHash, head.revisionHash),
    client.listBranches("p"),
    client.getBranch("p", "main"),
    client.listPackages(),
    client.listEntries("p"),
    client.resolveName(input.bundleHash),
    client.listExecutions("p"),
    client.getSeal("p"),
    client.proveInclusion("fresh", 69),
    client.proveConsistency("fresh", 3),
    client.getKeys(),
    client.listTokens(),
    client.listTrustedKeys(),
    ...[
      "/health",
      "/openapi.json",
      "/revisions/package/asked",
      "/timeline?packageId=asked",
      `/artifacts/p/${input.bundleHash}`,
    ].map((path) => send("GET", path)),
    send("POST", `/artifacts/p/${input.bundleHash}/verify`),
  ]);
  const { data: job } = await send("POST", "/replays", { ...execution, status: "failure" });
  await vi.waitFor(
    async () =>
      expect((await send("GET", `/jobs/${job.jobId}`)).data.error.details.differences).toMatchObject([
        { path: "status" },
      ]),
    60_000,
  );
  await client.revokeToken((await client.createToken({ name: "brief", scope: "read" })).tokenId);

  const laptop = await newStore();
  await sampleHistory(laptop.client, "theirs");
  await Promise.all(Array.from({ length: 64 }, (_, n) => capture(laptop.client, n || "x".repeat(20_000), "theirs")));
  const [{ fingerprint }] = await client.trustKeys(laptop.pem);
  await anchorTo(laptop.client);
  await laptop.client.anchors.now();
  await client.importContainer(await exported(laptop.client, "theirs"));
  await client.importContainer({ path: "test/fixtures/maif/text.maif" }, { packageId: "maif", allowUntrusted: true });
  const maif = await openDecoder(await exported(client, "maif", { format: "maif" }), {
    trust: [(await client.getKeys()).keys[0].pem],
  });
  expect([(await maif.verify()).verdict, (await maif.security()).fileKey]).toEqual(["verified", expect.any(String)]);
  const { data: image } = await send("POST", "/avj/decode", {
    avj: readFileSync("test/fixtures/avj/avj-wide.avj", "base64"),
  });
  expect((await send("POST", "/avj/encode", { png: image.png })).data.avj).toBe(
    readFileSync("test/fixtures/avj/avj-wide.avj", "base64"),
  );
  await client.distrustKey(fingerprint);
  await client.listHeldUnderKey(fingerprint);
  await client.getHeldLog("theirs", { ...(await laptop.client.getSeal("theirs")), size: 2 });
  await client.exportInventory(`${scratch()}/inventory`);
  await anchorTo(client);
  await client.anchors.setInterval(60);
  await client.anchors.now();
  for (const { attesterId } of (await client.anchors.status()).attesters) await client.anchors.remove(attesterId);
  for (const packageId of ["theirs", "p"]) await exported(client, packageId);
  for (const [key, body] of [
    ["inbox/new/a", "a"],
    ["inbox/new/b", bytes],
    ["inbox/loose", "c"],
  ])
    await rig.instance("ingest").invoke((await putInInbox(rig, key, body)).event);
  await moveAndErase(rig, laptop, { large, blob, revisionHash: await step(client, null, "plain", "main", "zip") });
  await useVectors(rig);
  await readRuns(rig);
  await takeTelemetry(rig);
  await keepThread(rig);
  await eraseAndExpire(rig);
  // With no time to spare, each job saves its position and sends its own message.
  rig.jobs.limitMs = 1;
  await exported(client, "zip");
  await client.eraseArtifact("zip", (await capture(client, "brief", "zip")).bundleHash, { reason: "asked" });
  rig.jobs.limitMs = undefined;
  expect((await client.audit()).problems).toEqual([]);
}

async function readRuns({ client, url, token }) {
  // Its messages are too large for the table, and the whole run for Lambda's answer.
  const wordy = (say) => say([user(`${'"'.repeat(1_500_000)} Oslo`)], "Bodø");
  await talk({ url, token }, "wordy", wordy, { packageId: "talks", strict: true });
  const [{ executionId }] = (await client.runs.get("talks", "wordy")).steps;
  expect(await listOf(client.runs.list({ packageId: "talks" }))).toMatchObject([{ calls: 1, cost: 0.003 }]);
  for (const text of ["oslo", "BODØ"])
    expect(await listOf(client.runs.search(text, { packageId: "talks" }))).toMatchObject([{ executionId }]);
  await Promise.all([
    client.runs.getCall(executionId),
    client.runs.diffCalls(executionId, executionId),
    client.runs.diff("talks", "wordy", "wordy"),
  ]);
}

async function takeTelemetry({ client, url, token }) {
  const headers = { authorization: `Bearer ${token}`, "threadseal-package": "traces" };
  const wide = Object.fromEntries(Array.from({ length: 400 }, (_, n) => [`attribute.${n}`, n]));
  // The second request meets a span that is too large for the table.
  for (const spans of [[span(1, wide)], [span(1, wide), span(2, chat(["Oslo?"]), { parent: 1 })]])
    await post(url, requestOf(spans), headers);
  await post(url, fixture("otel-openai-js.logs.json").bytes, headers, "logs");
  expect((await listOf(client.runs.list({ packageId: "traces" }))).map(({ calls }) => calls).sort()).toEqual([0, 1]);
}

async function keepThread({ client }) {
  const saver = new ThreadsealSaver(client, "threads");
  const checkpoint = {
    ...emptyCheckpoint(),
    channel_values: { notes: "Oslo ".repeat(2000) },
    channel_versions: { notes: 1 },
  };
  const config = await saver.put({ configurable: { thread_id: "t" } }, checkpoint, {}, { notes: 1 });
  await saver.putWrites(config, [["notes", "on to Bodø"]], "task");
  expect(await saver.getTuple(config)).toMatchObject({ checkpoint, pendingWrites: [["task", "notes", "on to Bodø"]] });
  await saver.deleteThread("t");
  expect(await saver.getTuple(config)).toBeUndefined();
}

async function eraseAndExpire(rig) {
  const { client, url, token, settings } = rig;
  const sendUploaded = async (path, value) => {
    const [body, headers] = [JSON.stringify(value), { authorization: `Bearer ${token}` }];
    const { uploadId, urls } = (await sender(url)("POST", "/uploads", { size: body.length }, headers)).data;
    await fetch(urls[0], { method: "PUT", body });
    return (await sender(url)("POST", path, "", { ...headers, "threadseal-body-upload": uploadId })).data;
  };
  const { bundleHash } = await sendUploaded("/artifacts", {
    schema: "s",
    identity: { packageId: "talks" },
    payload: "To Zoe.Quux",
  });
  await sendUploaded("/revisions", {
    packageId: "talks",
    artifacts: [{ bundleHash, role: "a" }],
    metadata: metadata(),
  });
  await sendUploaded("/batches", {
    packageId: "talks",
    artifacts: [{ schema: "s", payload: "Zoe.Quux ".repeat(3000) }],
  });
  await client.captureBlob("talks", Buffer.from("Dear zoe.quux"));
  await talk({ url, token }, "hers", (say) => say([user("Ask zoe.quux")], { stream: "Asked Zoe.Quux" }), {
    packageId: "talks",
    strict: true,
  });
  expect(await listOf(client.runs.search("quux", { packageId: "talks" }))).toHaveLength(1);
  await exported(client, "talks");
  await client.erase("theirs", { matching: "no such words", reason: "asked", dryRun: true });
  expect(await client.erase("talks", { matching: "ZOE.QUUX", reason: "asked" })).toMatchObject({
    count: 5,
    cannotErase: [],
  });
  const { Versions } = await s3.send(new ListObjectVersionsCommand({ Bucket: settings.THREADSEAL_BUCKET }));
  const kept = [];
  for (const { Key, VersionId } of Versions) {
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: settings.THREADSEAL_BUCKET, Key, VersionId }));
    kept.push([Key, await Body.transformToString("latin1")]);
  }
  for await (const { Items } of paginateScan(
    { client: new DynamoDBClient(clientConfig(endpoint)) },
    { TableName: settings.THREADSEAL_TABLE },
  ))
    kept.push(...Items.map(decodeItem).map(({ pk, sk, value, body }) => [pk, sk + value + body]));
  expect(kept.filter(([, text]) => /quux|\\"Qu\\"/i.test(text)).map(([name]) => name)).toEqual([]);

  await client.erase("talks", { run: "hers", reason: "asked" });
  await client.retention.set({ prefix: "talk", eraseAfter: 1 });
  await capture(client, "brief", "talkative");
  await exported(client, "talkative");
  await Promise.all([
    client.retention.get("talks"),
    client.retention.list(),
    client.retention.apply({ packageId: "p" }),
  ]);
  await rig.instance("worker").invoke(queueEvent("inbox-queue", TICK));
  await vi.waitFor(async () => expect(await listOf(client.runs.search("oslo", { packageId: "talks" }))).toEqual([]), {
    timeout: 90_000,
    interval: 1000,
  });
  await client.retention.set({ prefix: "talk", eraseAfter: null });
}

async function useVectors({ client: { vectors }, vectors: standIn }) {
  const { rows, next } = sample(640, 64);
  const wordy = rows.map((row) => ({ ...row, metadata: { ...row.metadata, text: "x".repeat(4500) } }));
  await vectors.add("v", "first", [rows[0]]);
  await vectors.add("v", "c", wordy.slice(0, 600), { partitionKey: "team", index: "approximate" });
  for (const [start, end] of [
    [600, 620],
    [620, 640],
  ])
    await vectors.add("v", "c", wordy.slice(start, end));
  await vectors.add("v", "c", [{ ...rows[0], vector: next() }]);
  expect(await vectors.index("v", "c", { compression: "none" })).toMatchObject({
    tier: "s3-vectors",
    indexed: 641,
    recall: 1,
  });
  const found = await vectors.search("v", "c", { vector: rows[4].vector, partition: "t1", record: true });
  expect([found.matches[0].id, found.exact]).toEqual(["v4", false]);
  expect(await vectors.replay(found.executionId)).toEqual(found);
  await Promise.all([
    vectors.search("v", "c", { vector: next() }),
    vectors.get("v", "c", "v4"),
    vectors.listCollections("v"),
  ]);
  // An answer that is too large for Lambda.
  await vectors.add(
    "wide",
    "c",
    rows.slice(0, 100).map((row) => ({ ...row, metadata: { text: '"'.repeat(19_000) } })),
  );
  expect((await vectors.search("wide", "c", { vector: next(), k: 100 })).matches).toHaveLength(100);
  await vectors.erase("v", "c", { ids: ["v4"], reason: "asked" });
  const copies = () => [...standIn.indexes.values()].reduce((sum, index) => sum + index.vectors.size, 0);
  expect([(await vectors.stats("v", "c")).count, copies()]).toEqual([639, 41]);
  // Enough small additions to be merged, which leaves the index with copies to prune.
  for (let n = 0; n < 16; n++) {
    await vectors.add("v", "small", [rows[n]], { index: "approximate" });
    if (n === 0) await vectors.index("v", "small");
  }
  for (const collection of ["c", "small"]) await vectors.index("v", collection);
  expect(copies()).toBe(639 + 16);
}

async function moveAndErase(rig, laptop, { large, blob, revisionHash }) {
  const { client, settings } = rig;
  const send = (path, body) => sender(rig.url)("POST", path, body, { authorization: `Bearer ${rig.token}` });
  const { zipPath } = (await send("/migration/export", { rootRevisionHash: revisionHash })).data;
  for (const path of ["/migration/verify", "/migration/import"])
    expect((await send(path, { zipPath })).status).toBe(200);
  const file = await exported(laptop.client, "theirs");
  await client.repairPackage("theirs", file);
  await client.trustKeys(laptop.pem);
  for (const [key, body] of [
    ["imports/good", file],
    ["imports/bad", "junk"],
  ])
    await rig.instance("worker").invoke((await putInInbox(rig, key, body)).event);
  for (const [name, key] of [
    ["worker", "imports/bare"],
    ["ingest", "inbox/new/bare"],
  ]) {
    const { event, VersionId } = await putInInbox(rig, key, "x");
    await rig
      .instance(name)
      .invoke(queueEvent("inbox-queue", event.Records[0].body.replace(`"version-id":"${VersionId}",`, "")));
  }
  await laptop.client.eraseArtifact("theirs", (await capture(laptop.client, 1, "theirs")).bundleHash, {
    reason: "asked",
  });
  expect(await sync(laptop.client, client)).toMatchObject([{ state: "current" }]);
  for (const held of [true, false]) await client.setHold("p", { held, reason: "case" });
  await client.getHold("p");
  for (const { bundleHash } of [large, blob]) await client.eraseArtifact("p", bundleHash, { reason: "asked" });
  const { Versions } = await s3.send(new ListObjectVersionsCommand({ Bucket: settings.THREADSEAL_BUCKET }));
  const erased = new RegExp(
    `^(?:records/.*${large.bundleHash}|staging/answers|transfers/exported|staging/exports/${sha256("p")}|imports/good)`,
  );
  expect(
    Versions.filter(({ Key, Size }) => erased.test(Key) || (Key.startsWith(`blobs/${sha256("p")}`) && Size > 100)),
  ).toEqual([]);
}

it("grants each function what it calls, and nothing that it does not", async () => {
  const rig = await newRig({ THREADSEAL_SEAL_SECONDS: "300", THREADSEAL_VECTOR_BUCKET: "vectors" });
  await doEverything(rig);
  const logs = LAMBDA_FUNCTIONS.map((name) => rig.instance(name).log).join();
  expect(routeList.map(([name]) => name).filter((name) => !logs.includes(`"route":"${name}"`))).toEqual([]);

  const template = Template.fromStack(addStacks(new App({ context: { s3Vectors: true } })).apiStack);
  const [denied, unused] = [[], []];
  for (const name of LAMBDA_FUNCTIONS) {
    const grants = grantsOf(template, name);
    const needs = [
      ...new Set(rig.tap.calls.filter(({ caller }) => caller === name).flatMap((each) => needsOf(each, rig.settings))),
    ];
    denied.push(
      ...needs.filter((need) => !grants.some((grant) => covers(grant, need))).map((need) => `${name}: ${need}`),
    );
    unused.push(
      ...grants.filter((grant) => !needs.some((need) => covers(grant, need))).map((grant) => `${name}: ${grant}`),
    );
  }
  expect(denied).toEqual([]);
  // These serve only a store's very first request, a failed transfer, a missing object,
  // Lambda's giving up on a stream batch, and a race to store one large piece.
  expect(
    unused.filter(
      (grant) => !/table\/store$|AbortMultipartUpload|ListBucket|sealerDeadLetters|intake: s3:GetObject/.test(grant),
    ),
  ).toEqual([]);
});
