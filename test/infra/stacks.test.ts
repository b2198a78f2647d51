import { readdirSync, statSync } from "node:fs";
import { App } from "aws-cdk-lib";
import { Match, Template } from "aws-cdk-lib/assertions";
import { describe, expect, it } from "vitest";
import { addStacks } from "../../infra/stacks.ts";
import { validateTemplate } from "../../scripts/validate-template.ts";
import { toPem } from "../../shared/proof/keys.ts";
import { newSigner } from "../support/containers.ts";

/** Synthesis runs cdk-nag, and throws on a finding. */
function synthesize(context = {}) {
  const { dataStack, apiStack } = addStacks(new App({ context }));
  return { data: Template.fromStack(dataStack), api: Template.fromStack(apiStack) };
}

const KEY = "arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab";

describe("the default stacks", () => {
  const { data, api } = synthesize();
  const allowed = (pattern) =>
    Object.entries(api.findResources("AWS::IAM::Policy"))
      .filter(([, { Properties }]) =>
        Properties.PolicyDocument.Statement.flatMap(({ Action }) => Action).some((action) => pattern.test(action)),
      )
      .map(([id]) => /^Api([a-z]+)/.exec(id)[1])
      .sort();

  it("pass the CloudFormation validator, which can fail", () => {
    expect([validateTemplate(data.toJSON()), validateTemplate(api.toJSON())]).toEqual([[], []]);
    expect(
      validateTemplate({ Resources: { Bucket: { Type: "AWS::S3::Bucket", Properties: { Colour: "red" } } } }),
    ).not.toEqual([]);
  });

  it("keep their data when deleted, under logical ids that must never change", () => {
    const kept = Object.entries(data.toJSON().Resources).filter(
      ([, { DeletionPolicy, UpdateReplacePolicy }]) => DeletionPolicy === "Retain" && UpdateReplacePolicy === "Retain",
    );
    expect(kept.map(([id]) => id)).toEqual([
      "DataTableFDBAD0F2",
      "DataBucketE6B0FAA8",
      "DataSealBucket49BB272E",
      "DataSigningKey1B368A88A",
    ]);
    data.hasResourceProperties("AWS::DynamoDB::Table", {
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
    });
    data.allResourcesProperties("AWS::S3::Bucket", {
      VersioningConfiguration: { Status: "Enabled" },
      PublicAccessBlockConfiguration: { RestrictPublicBuckets: true },
    });
  });

  it("let only three functions sign, none scan, and no request handler delete", () => {
    expect([
      allowed(/^kms:Sign/),
      allowed(/Scan|\*/),
      allowed(/^(?:s3|dynamodb):(?:Delete|Update|BatchWrite)/),
    ]).toEqual([["migration", "sealer", "worker"], [], ["eraser", "worker"]]);
  });

  it("deny deleting a seal's copy, and guard the data stack", () => {
    const denial = Match.objectLike({ Effect: "Deny", Action: ["s3:DeleteObject", "s3:DeleteObjectVersion"] });
    data.hasResourceProperties("AWS::S3::BucketPolicy", {
      Bucket: { Ref: "DataSealBucket49BB272E" },
      PolicyDocument: { Statement: Match.arrayWith([denial]) },
    });
    expect(addStacks(new App()).dataStack.terminationProtection).toBe(true);
  });

  it("leave a new account's API some concurrency, and let the functions that message themselves recurse", () => {
    const mappings = Object.values(api.findResources("AWS::Lambda::EventSourceMapping"));
    expect(mappings.flatMap(({ Properties }) => Properties.ScalingConfig?.MaximumConcurrency ?? [])).toEqual([
      2, 2, 2, 2,
    ]);
    const recursing = api.findResources("AWS::Lambda::Function", { Properties: { RecursiveLoop: "Allow" } });
    expect(Object.keys(recursing).map((id) => /^Api([a-z]+)/.exec(id)[1])).toEqual(["worker", "eraser", "sealer"]);
  });

  it("have an alarm on each function's throttles and errors, and on each queue's age", () => {
    const count = (MetricName) =>
      Object.keys(api.findResources("AWS::CloudWatch::Alarm", { Properties: { MetricName } })).length;
    expect(["Throttles", "Errors", "ApproximateAgeOfOldestMessage"].map(count)).toEqual([13, 13, 4]);
  });

  it("run Node 24 on arm64, from small bundles, behind a throttled and logged gateway", () => {
    api.allResourcesProperties("AWS::Lambda::Function", { Runtime: "nodejs24.x", Architectures: ["arm64"] });
    // No request waits for the two that run jobs, which carry the libraries for zips and timestamps.
    const limitOf = (name) => (["worker", "eraser", "runs"].includes(name) ? 2_000_000 : 1_000_000);
    expect(
      readdirSync("dist/lambda").filter((name) => statSync(`dist/lambda/${name}/index.mjs`).size > limitOf(name)),
    ).toEqual([]);
    api.hasResourceProperties("AWS::ApiGatewayV2::Stage", {
      DefaultRouteSettings: { ThrottlingRateLimit: 1000 },
      AccessLogSettings: Match.anyValue(),
    });
    expect(JSON.stringify(api.toJSON())).not.toMatch(/\/iam\/|s3vectors|vector-copy/);
  });
});

it("takes every option, as cdk.json or -c gives it", () => {
  const { publicKey } = newSigner();
  const { data, api } = synthesize({
    storeName: "Audit",
    keyGeneration: "2",
    earlierPublicKeys: toPem(publicKey),
    lockSealsForDays: 365,
    s3Vectors: "true",
    importAccounts: ["111122223333"],
    archiveBlobsAfterDays: "90",
    sealIntervalSeconds: 10,
    dashboard: "false",
    alarmEmail: "ops@example.com",
    tags: '{"team":"agents"}',
    domain: { name: "seal.example.com", certificateArn: "arn:aws:acm:us-east-1:111122223333:certificate/1" },
    encryptionKeyArn: KEY,
    requestsPerSecond: 8000,
    backgroundConcurrency: 20,
    iamPrincipals: '[{"arn":"arn:aws:iam::111122223333:role/Planner","scope":"read"}]',
  });
  expect([validateTemplate(data.toJSON()), validateTemplate(api.toJSON())]).toEqual([[], []]);
  data.resourceCountIs("AWS::KMS::Key", 2);
  data.hasResource("AWS::S3Vectors::VectorBucket", { DeletionPolicy: "Retain" });
  const allowed = Object.values(data.findResources("AWS::S3::BucketPolicy"))
    .flatMap(({ Properties }) => Properties.PolicyDocument.Statement)
    .filter(({ Effect }) => Effect === "Allow");
  expect(allowed.map(({ Action, Resource }) => [Action, Resource["Fn::Join"][1].at(-1)])).toEqual([
    ["s3:PutObject", "/imports/*"],
  ]);
  data.resourcePropertiesCountIs(
    "AWS::S3::Bucket",
    { ObjectLockConfiguration: { Rule: { DefaultRetention: { Mode: "COMPLIANCE", Days: 365 } } } },
    1,
  );
  const archive = Match.objectLike({
    Prefix: "blobs/",
    Transitions: [{ StorageClass: "GLACIER_IR", TransitionInDays: 90 }],
  });
  data.hasResourceProperties("AWS::S3::Bucket", { LifecycleConfiguration: { Rules: Match.arrayWith([archive]) } });
  api.resourceCountIs("AWS::CloudWatch::Dashboard", 0);
  api.hasResourceProperties("AWS::SNS::Subscription", { Protocol: "email", Endpoint: "ops@example.com" });
  api.allResourcesProperties("AWS::CloudWatch::Alarm", { AlarmActions: [Match.anyValue()] });
  const publishing = Match.objectLike({ Principal: { Service: "cloudwatch.amazonaws.com" }, Action: "sns:Publish" });
  api.hasResourceProperties("AWS::SNS::TopicPolicy", { PolicyDocument: { Statement: Match.arrayWith([publishing]) } });
  api.hasResourceProperties("AWS::ApiGatewayV2::Stage", {
    DefaultRouteSettings: { ThrottlingRateLimit: 8000, ThrottlingBurstLimit: 5000 },
  });
  api.resourceCountIs("AWS::ApiGatewayV2::ApiMapping", 1);
  api.hasOutput("Url", { Value: "https://seal.example.com" });
  data.hasResourceProperties("AWS::DynamoDB::Table", {
    SSESpecification: { KMSMasterKeyId: KEY },
    Tags: [{ Key: "team", Value: "agents" }],
  });
  data.allResourcesProperties("AWS::S3::Bucket", {
    BucketEncryption: {
      ServerSideEncryptionConfiguration: [{ ServerSideEncryptionByDefault: { KMSMasterKeyID: KEY } }],
    },
  });
  const decrypting = Match.objectLike({ Action: "kms:Decrypt", Resource: KEY });
  api.allResourcesProperties("AWS::IAM::Policy", { PolicyDocument: { Statement: Match.arrayWith([decrypting]) } });
  // With no import of it, the vector bucket can leave the data stack while the API is still the old one.
  expect(JSON.stringify(api.toJSON()).match(/"Fn::ImportValue":"[^"]*Vector[^"]*"/g)).toBeNull();
  api.allResourcesProperties("AWS::Lambda::Function", {
    Environment: { Variables: { THREADSEAL_EARLIER_KEYS: `["${publicKey}"]`, THREADSEAL_STORE_NAME: "Audit" } },
  });
  const iamRoutes = Object.values(api.findResources("AWS::ApiGatewayV2::Route")).filter(({ Properties }) =>
    Properties.RouteKey.includes("/iam/"),
  );
  expect(new Set(iamRoutes.map(({ Properties }) => Properties.AuthorizationType))).toEqual(new Set(["AWS_IAM"]));
});

it("refers to no key before the oldest generation, which may then be deleted", () => {
  const { data, api } = synthesize({
    keyGeneration: 3,
    oldestKeyGeneration: 2,
    earlierPublicKeys: [1, 2].map(() => newSigner().publicKey),
  });
  expect([...new Set(JSON.stringify([data, api]).match(/SigningKey\d/g))].sort()).toEqual([
    "SigningKey2",
    "SigningKey3",
  ]);
});

const EXISTING = {
  tableStreamArn: "arn:aws:dynamodb:us-east-1:111122223333:table/kept/stream/2026-01-01T00:00:00.000",
  bucketName: "kept",
  sealBucketName: "kept-seals",
  signingKeyArn: KEY,
};

it("makes only the buckets' policies for data that exists", () => {
  const { data, api } = synthesize({
    existing: { ...EXISTING, vectorBucketName: "kept-vectors" },
    importAccounts: "111122223333",
  });
  // The validator would rather see a reference than the stream's ARN, and there is nothing to refer to.
  expect(
    [data, api].flatMap((each) => validateTemplate(each.toJSON())).filter((each) => !/hardcoded/i.test(each)),
  ).toEqual([]);
  const actionsOf = ({ Type, Properties }) => [
    Type,
    Properties.Bucket,
    ...Properties.PolicyDocument.Statement.flatMap(({ Action }) => Action),
  ];
  expect(Object.values(data.toJSON().Resources).map(actionsOf)).toEqual([
    ["AWS::S3::BucketPolicy", "kept", "s3:*", "s3:PutObject"],
    ["AWS::S3::BucketPolicy", "kept-seals", "s3:*", "s3:DeleteObject", "s3:DeleteObjectVersion"],
  ]);
  api.allResourcesProperties("AWS::Lambda::Function", {
    Environment: {
      Variables: { THREADSEAL_TABLE: "kept", THREADSEAL_KEY: KEY, THREADSEAL_VECTOR_BUCKET: "kept-vectors" },
    },
  });
});

const principals = (length) =>
  Array.from({ length }, (_, n) => ({ arn: `arn:aws:iam::111122223333:role/Agent${n}`, scope: "write" }));

it("takes 25 principals", () =>
  expect(() => addStacks(new App({ context: { iamPrincipals: principals(25) } }))).not.toThrow());

it.each([
  [{ iamPrincipals: principals(60) }, "too long for Lambda's environment"],
  [{ requestsPerSecond: 10_001 }, "requestsPerSecond must be a whole number from 1 to 10000"],
  [{ backgroundConcurrency: 1 }, "at least 2"],
  [{ oldestKeyGeneration: 2 }, "oldestKeyGeneration must be a whole number from 1 to 1"],
  [{ importAccounts: "1234" }, "importAccounts[0] must be twelve digits"],
  [{ encryptionKeyArn: "alias/ours" }, "encryptionKeyArn must be the ARN of a KMS key"],
  [{ alarmEmail: "ops" }, "alarmEmail must be an e-mail address"],
  [{ domain: { name: "seal.example.com" } }, "domain.certificateArn must be"],
  [{ existing: { ...EXISTING, bucketName: undefined } }, "bucketName must be a bucket's name"],
  [{ existing: EXISTING, lockSealsForDays: 1 }, "lockSealsForDays does not go with existing"],
  [{ keyGeneration: 2 }, "needs 1 earlierPublicKeys"],
  [{ earlierPublicKeys: ["junk"] }, "earlierPublicKeys[0] is not an Ed25519 public key"],
  [{ lockSealsForDays: "a year" }, "lockSealsForDays must be a whole number"],
  [{ iamPrincipals: [{ arn: "Planner", scope: "read" }] }, "iamPrincipals[0].arn must be the ARN"],
])("refuses options that cannot work: %#", (context, message) => expect(() => synthesize(context)).toThrow(message));
