// A deployment of the first release, with data in it, through an update, a destroy and a new deploy.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { App } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { beforeAll, expect, it } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { addStacks } from "../../infra/stacks.ts";
import { deploy, destroy } from "../../scripts/emulator/deploy.ts";
import { buildRelease } from "../../scripts/released.ts";
import { run } from "../python/support.ts";
import { newSigner } from "../support/containers.ts";
import { bytesOf, exported, sampleHistory, step } from "../support/history.ts";
import { scratch } from "../support/stores.ts";
import { endpoint, firstToken } from "./support.ts";

let released;
beforeAll(async () => {
  released = await buildRelease();
});

/** Changing any of these makes CloudFormation replace the resource. */
const REPLACING = {
  "AWS::DynamoDB::Table": [
    "TableName",
    "KeySchema",
    "AttributeDefinitions",
    "LocalSecondaryIndexes",
    "StreamSpecification",
  ],
  "AWS::S3::Bucket": ["BucketName", "ObjectLockEnabled"],
  "AWS::KMS::Key": ["KeySpec", "KeyUsage", "MultiRegion", "Origin"],
  "AWS::S3Vectors::VectorBucket": ["VectorBucketName", "EncryptionConfiguration"],
};

it.each([
  [{}],
  [{ s3Vectors: true, lockSealsForDays: 30, keyGeneration: 2, earlierPublicKeys: [newSigner().publicKey] }],
])("replaces nothing, and keeps each export that the released API imports, with %j", async (context) => {
  const output = scratch();
  const options = Object.entries(context).flatMap(([name, value]) => ["-c", `${name}=${JSON.stringify(value)}`]);
  expect(
    (await run("npx", ["cdk", "synth", "--quiet", "--no-notices", "--output", output, ...options], { cwd: released }))
      .code,
  ).toBe(0);
  const [data, api] = ["Data", "Api"].map((name) =>
    readFileSync(join(output, `Threadseal${name}.template.json`), "utf8"),
  );
  const added = {
    tags: { team: "agents" },
    encryptionKeyArn: "arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab",
  };
  const now = Template.fromStack(addStacks(new App({ context: { ...context, ...added } })).dataStack).toJSON();
  const identities = ({ Resources }) =>
    Object.entries(Resources).flatMap(([id, { Type, Properties = {} }]) =>
      REPLACING[Type] ? [[id, Type, REPLACING[Type].map((name) => Properties[name])]] : [],
    );
  expect(identities(now)).toEqual(identities(JSON.parse(data)));
  const exportsOf = ({ Outputs }) =>
    Object.fromEntries(
      Object.values(Outputs).flatMap(({ Export, Value }) =>
        Export && api.includes(Export.Name) ? [[Export.Name, Value]] : [],
      ),
    );
  expect(exportsOf(now)).toEqual(exportsOf(JSON.parse(data)));
  expect(Object.keys(exportsOf(now)).length).toBeGreaterThan(6);
});

it("keeps its records through an update, and through a destroy and a deploy that adopts them", {
  timeout: 900_000,
}, async () => {
  const first = await deploy(endpoint, "Kept", {}, released);
  const token = await firstToken(first);
  const theirs = await import(pathToFileURL(join(released, "dist/index.js")).href);
  const old = await theirs.connect({ url: first.url, token });
  const { head, photo, execution } = await sampleHistory(old);
  const [seal, keys] = [await old.seal("p"), await old.getKeys()];
  let parent = head.revisionHash;
  async function expectWhole(client) {
    parent = await step(client, parent, `after ${parent}`);
    expect([await client.getKeys(), String(await bytesOf(client.readBlob("p", photo.bundleHash)))]).toEqual([
      keys,
      "PNG bytes",
    ]);
    expect((await client.replayExecution(execution.executionId)).verified).toBe(true);
    expect((await theirs.verifyContainer([await exported(client)], [keys.keys[0].pem])).verdict).toBe("verified");
    expect(await client.audit({ packageId: "p", against: [seal] })).toMatchObject({ intact: true });
  }

  const updated = await deploy(endpoint, "Kept");
  expect(updated).toMatchObject({ url: first.url, table: first.table, bucket: first.bucket });
  await expectWhole(old);

  await destroy(endpoint, "Kept");
  await expect(destroy(endpoint, "Kept", "Data")).rejects.toThrow(/TerminationProtection/i);
  await deploy(endpoint, "Kept", { terminationProtection: false });
  for (const stack of ["Api", "Data"]) await destroy(endpoint, "Kept", stack);
  const { TableStream, Bucket, SealBucket, SigningKey } = updated.outputs;
  const existing = {
    tableStreamArn: TableStream,
    bucketName: Bucket,
    sealBucketName: SealBucket,
    signingKeyArn: SigningKey,
  };
  await expectWhole(await connect({ url: (await deploy(endpoint, "Kept", { existing })).url, token }));
});
