// The real `cdk deploy`, then the product as a user meets it: through the gateway, with a token.
import { createPublicKey, randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GetPublicKeyCommand, KMSClient, ListKeysCommand } from "@aws-sdk/client-kms";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { beforeAll, expect, it, vi } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { LAMBDA_FUNCTIONS } from "../../functions/aws/settings.ts";
import { routeList } from "../../functions/routes.ts";
import { deploy, destroy } from "../../scripts/emulator/deploy.ts";
import { awsEnvironment } from "../../scripts/emulator/emulator.ts";
import { startFront } from "../../scripts/emulator/front.ts";
import { clientConfig } from "../../scripts/emulator/resources.ts";
import { builtCommandIn } from "../support/cli.ts";
import { exchanges, expectExchanges } from "../support/exchanges.ts";
import { followGuide } from "../support/guides.ts";
import { bytesOf, capture, exported, failureOf, sampleHistory, sha256, step } from "../support/history.ts";
import { expectRealExporters } from "../support/otlp.ts";
import { newStore, scratch, sender } from "../support/stores.ts";
import { endpoint, firstToken, s3 } from "./support.ts";

const soon = (check) => vi.waitFor(check, { timeout: 90_000, interval: 500 });
const iamPrincipals = [{ arn: "arn:aws:iam::111122223333:role/Planner", scope: "write" }];
let deployment, token, client;

beforeAll(async () => {
  const deployed = await deploy(endpoint, "Threadseal", { iamPrincipals });
  const front = await startFront(deployed.url);
  deployment = { ...deployed, url: front.url };
  token = await firstToken(deployment);
  client = await connect({ url: deployment.url, token });
  return front.close;
});

/** The public key as KMS itself gives it, with no help from the store. */
async function pemFromKms(fingerprint) {
  const kms = new KMSClient(clientConfig(endpoint));
  for (const { KeyId } of (await kms.send(new ListKeysCommand({}))).Keys) {
    const der = (await kms.send(new GetPublicKeyCommand({ KeyId })).catch(() => undefined))?.PublicKey;
    if (der && sha256(der) === fingerprint)
      return createPublicKey({ key: Buffer.from(der), format: "der", type: "spki" }).export({
        format: "pem",
        type: "spki",
      });
  }
}

it("answers no route but health without credentials, under either prefix", async () => {
  for (const [name, { method, path }] of routeList) {
    const statuses = [];
    for (const prefix of ["", "/iam"]) {
      statuses.push(
        (await fetch(`${deployment.url}${prefix}/api/v1${path.replace(/\{\w+\}/g, "x")}`, { method })).status,
      );
    }
    expect([name, ...statuses]).toEqual([name, name === "health" ? 200 : 401, 403]);
  }
  const { status } = await fetch(`${deployment.url}/iam/api/v1/packages`, {
    headers: { authorization: `Bearer ${token}` },
  });
  expect([401, 403]).toContain(status);
});

it("answers as Shadow Threads did", async () => {
  const send = (method, path, body) => sender(deployment.url)(method, path, body, { authorization: `Bearer ${token}` });
  await expectExchanges(send, exchanges, async (name, Body) => {
    await s3.send(new PutObjectCommand({ Bucket: deployment.bucket, Key: `transfers/${name}`, Body }));
    return `transfers/${name}`;
  });
  for (const name of ["a/b", "100% #1", "a%20b", "%2F", "語 +é"]) {
    const { bundleHash } = await capture(client, 1, name);
    expect(
      (await send("GET", `/artifacts/${encodeURIComponent(name)}/${bundleHash}`)).data.artifactBundle.identity
        .packageId,
    ).toBe(name);
    expect(await client.verifyArtifact(name, bundleHash)).toBe(true);
  }
});

it("does the main job, and its export verifies offline under the KMS key", async () => {
  const { execution } = await sampleHistory(client, "main-job");
  await soon(async () => expect((await client.getSeal("main-job")).size).toBe(7));
  expect(await client.replayExecution(execution.executionId)).toMatchObject({ verified: true, sealed: true });

  const folder = scratch();
  const remote = builtCommandIn(folder, { THREADSEAL_URL: deployment.url, THREADSEAL_TOKEN: token });
  const offline = builtCommandIn(folder);
  expect((await remote("export", "-p", "main-job", "-o", "job.tseal")).stderr).toBe("");
  writeFileSync(
    join(folder, "kms.pem"),
    await pemFromKms((await offline("inspect", "job.tseal", "--json")).json().signer.fingerprint),
  );
  const codes = [];
  for (const args of [
    ["verify", "job.tseal"],
    ["verify", "job.tseal", "--trust", "kms.pem"],
    ["import", "job.tseal", "--trust", "kms.pem"],
    ["replay", execution.executionId],
  ]) {
    codes.push((await offline(...args)).code);
  }
  expect(codes).toEqual([3, 0, 0, 0]);
  expect((await remote("audit", "-p", "main-job", "--against", "job.tseal")).stdout).toMatch(/^Intact/);

  const laptop = await newStore();
  const theirs = await sampleHistory(laptop.client, "from-laptop");
  const file = await exported(laptop.client, "from-laptop");
  expect((await failureOf(client.importContainer(file))).code).toBe("ERR_UNTRUSTED");
  await client.importContainer(file, { trust: [laptop.pem] });
  expect((await client.replayExecution(theirs.execution.executionId)).verified).toBe(true);
});

it("passes every check of `doctor`", async () => {
  const run = builtCommandIn(scratch(), {
    ...awsEnvironment(endpoint),
    THREADSEAL_URL: deployment.url,
    THREADSEAL_TOKEN: token,
  });
  const { parts } = (await run("doctor", "--aws-bucket", deployment.bucket, "--json")).json();
  expect(parts.filter(({ state }) => state !== "ok")).toEqual([]);
  expect(parts.map(({ part }) => part).sort()).toEqual([...LAMBDA_FUNCTIONS, "gateway"].sort());
});

it("serves a team as the guide says", () =>
  followGuide("team-on-aws", {
    env: awsEnvironment(endpoint),
    blanks: { Url: deployment.url, Table: deployment.table, Bucket: deployment.bucket },
  }));

it("takes traces from the Python and JavaScript exporters", () => expectRealExporters(client, deployment.url, token));

it("moves a 100 MB blob in and out", async () => {
  const [folder, bytes] = [scratch(), randomBytes(100_000_000)];
  writeFileSync(join(folder, "weights.bin"), bytes);
  const run = builtCommandIn(folder, { THREADSEAL_URL: deployment.url, THREADSEAL_TOKEN: token });
  const [{ bundleHash }] = (await run("capture", "weights.bin", "-p", "large", "--json")).json().artifacts;
  expect((await client.getArtifact("large", bundleHash)).artifactBundle.payload).toMatchObject({
    size: bytes.length,
    sha256: sha256(bytes),
  });
  await run("cat", bundleHash, "-o", "back.bin");
  expect(sha256(readFileSync(join(folder, "back.bin")))).toBe(sha256(bytes));
});

it("captures an object that is put in the inbox", async () => {
  await s3.send(
    new PutObjectCommand({ Bucket: deployment.bucket, Key: "inbox/team%2Fa/run 1+2%é.bin", Body: "dropped" }),
  );
  const { revisionHash } = await soon(() => client.getBranch("team/a", "inbox"));
  const [{ role, bundleHash }] = (await client.getRevision(revisionHash)).artifacts;
  expect([role, String(await bytesOf(client.readBlob("team/a", bundleHash)))]).toEqual(["run 1+2%é.bin", "dropped"]);
});

it("rotates its key with another deploy, and old seals stay valid", async () => {
  await capture(client, "before", "rotated");
  const [before, [old]] = [await client.seal("rotated"), (await client.getKeys()).keys];
  await deploy(endpoint, "Threadseal", { iamPrincipals, keyGeneration: 2, earlierPublicKeys: [old.publicKey] });
  await capture(client, "after", "rotated");
  const after = await client.seal("rotated");
  expect((await client.getKeys()).keys.map(({ publicKey }) => publicKey)).toEqual([after.publicKey, old.publicKey]);
  expect(await client.audit({ packageId: "rotated", against: [before] })).toMatchObject({
    intact: true,
    checked: { seals: 2 },
  });
});

it("backs up to an S3 prefix, and restores from it", async () => {
  const [laptop, folder] = [await newStore(), scratch()];
  await sampleHistory(laptop.client);
  writeFileSync(join(folder, "key.pem"), laptop.pem);
  const [run, place] = [builtCommandIn(folder, awsEnvironment(endpoint)), `s3://${deployment.bucket}/vault`];
  for (const _ of [1, 2]) await run("backup", "-o", place, "--keep", "1", "--data", laptop.folder);
  expect((await run("backup", "-o", place, "--list", "--json")).json().backups).toHaveLength(1);
  expect((await run("restore", place, "--trust", "key.pem", "--json")).json().packages[0].added).toEqual({
    artifacts: 3,
    revisions: 2,
    executions: 1,
  });
});

// Last, since it destroys the first deployment.
it("moves a branched history to a second deployment through imports/, where work goes on without the first", async () => {
  const { root, head, execution, photo } = await sampleHistory(client, "team/moving");
  const fork = await step(client, root.revisionHash, "other way", "fork", "team/moving");
  await capture(client, 1, "private");
  const [{ publicKey }] = (await client.getKeys()).keys;
  const second = await deploy(endpoint, "Second", {
    importAccounts: ["111122223333"],
    trustedKeys: [{ publicKey, prefixes: ["team/"] }],
  });
  const there = await connect({ url: second.url, token: await firstToken(second) });
  expect((await there.getKeys()).keys[0].publicKey).not.toBe(publicKey);
  const files = {
    "moving.tseal": await exported(client, "team/moving"),
    "private.tseal": await exported(client, "private"),
  };
  await destroy(endpoint, "Threadseal");
  await failureOf(client.listPackages());

  for (const [name, Body] of Object.entries(files))
    await s3.send(new PutObjectCommand({ Bucket: second.bucket, Key: `imports/${name}`, Body }));
  const reason = await soon(() =>
    s3.send(new GetObjectCommand({ Bucket: second.bucket, Key: "imports-refused/private.tseal.txt" })),
  );
  expect(await reason.Body.transformToString()).toContain("not trusted for its package");
  await soon(async () =>
    expect((await there.listBranches("team/moving")).items.map(({ revisionHash }) => revisionHash)).toEqual([
      fork,
      head.revisionHash,
    ]),
  );
  await step(there, head.revisionHash, "goes on", "main", "team/moving");
  expect((await there.replayExecution(execution.executionId)).verified).toBe(true);
  expect(String(await bytesOf(there.readBlob("team/moving", photo.bundleHash)))).toBe("PNG bytes");
  await there.eraseArtifact("team/moving", photo.bundleHash, { reason: "asked" });
  expect((await failureOf(there.getArtifact("team/moving", photo.bundleHash))).code).toBe("ERR_ARTIFACT_ERASED");
  expect(await there.audit({ packageId: "team/moving" })).toMatchObject({ intact: true });
  expect((await there.listPackages()).items).toHaveLength(1);
});
