import { type App, CfnOutput, Stack, Tags, Validations } from "aws-cdk-lib";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { type ITopic, Topic } from "aws-cdk-lib/aws-sns";
import { EmailSubscription } from "aws-cdk-lib/aws-sns-subscriptions";
import { AwsSolutionsChecks } from "cdk-nag";
import {
  ThreadsealApi,
  ThreadsealData,
  type ThreadsealDataProps,
  ThreadsealExistingData,
  type ThreadsealExistingDataProps,
} from "./index.ts";
import { requireForm, type StoreDataProps } from "./store-data.ts";

/** Adds a store's two stacks, with the options in the app's context. Synthesis fails on any finding of cdk-nag. */
export function addStacks(app: App): { dataStack: Stack; apiStack: Stack } {
  // `-c name=value` gives text, and cdk.json gives JSON.
  function option<T>(name: string): T | undefined {
    const value = app.node.tryGetContext(name);
    try {
      return typeof value === "string" ? JSON.parse(value) : value;
    } catch {
      return value;
    }
  }
  const storeName = option<string>("storeName") ?? "Threadseal";

  const tags = option<Record<string, string>>("tags") ?? {};
  if (typeof tags !== "object" || Object.values(tags).some((value) => typeof value !== "string"))
    throw new Error('tags must be texts by name, such as {"team": "agents"}');
  for (const [name, value] of Object.entries(tags)) Tags.of(app).add(name, value);

  const dataStack = new Stack(app, `${storeName}Data`, {
    description: "Threadseal: table, buckets and signing key",
    terminationProtection: option("terminationProtection") ?? true,
  });
  const shared = {
    storeName,
    earlierPublicKeys: [option<string | string[]>("earlierPublicKeys") ?? []].flat(),
    importAccounts: [option<string | string[]>("importAccounts") ?? []].flat().map(String),
    trustedKeys: option<StoreDataProps["trustedKeys"]>("trustedKeys"),
    encryptionKeyArn: option<string>("encryptionKeyArn"),
  };
  const forNew: ThreadsealDataProps = {
    keyGeneration: option("keyGeneration"),
    oldestKeyGeneration: option("oldestKeyGeneration"),
    s3Vectors: option("s3Vectors"),
    lockSealsForDays: option("lockSealsForDays"),
    archiveBlobsAfterDays: option("archiveBlobsAfterDays"),
  };
  const existing = option<ThreadsealExistingDataProps>("existing");
  const [misfit] = Object.entries(forNew).find(([, value]) => value !== undefined) ?? [];
  if (existing && misfit)
    throw new Error(`${misfit} does not go with existing, whose table, buckets and key stay as they are`);
  const data = existing
    ? new ThreadsealExistingData(dataStack, "Data", { ...existing, ...shared })
    : new ThreadsealData(dataStack, "Data", { ...shared, ...forNew });
  const outputs = {
    Table: data.table.tableName,
    TableStream: String(data.table.tableStreamArn),
    Bucket: data.bucket.bucketName,
    SealBucket: data.sealBucket.bucketName,
    SigningKey: data.signingKey.keyArn,
  };
  for (const [name, value] of Object.entries(outputs)) new CfnOutput(dataStack, name, { value });

  const apiStack = new Stack(app, `${storeName}Api`, { description: "Threadseal: API, functions, queues and alarms" });
  apiStack.addStackDependency(dataStack);
  const api = new ThreadsealApi(apiStack, "Api", {
    data,
    iamPrincipals: option("iamPrincipals"),
    sealIntervalSeconds: option("sealIntervalSeconds"),
    requestsPerSecond: option("requestsPerSecond"),
    backgroundConcurrency: option("backgroundConcurrency"),
    domain: option("domain"),
    alarmTopic: alarmTopicIn(apiStack, option("alarmTopicArn"), option("alarmEmail")),
    dashboard: option("dashboard"),
  });
  new CfnOutput(apiStack, "Url", { value: api.url });
  if (api.domainTarget) new CfnOutput(apiStack, "DomainTarget", { value: api.domainTarget });

  Validations.of(app).addPlugins(new AwsSolutionsChecks(app));
  return { dataStack, apiStack };
}

function alarmTopicIn(stack: Stack, arn: string | undefined, email: string | undefined): ITopic | undefined {
  if (arn !== undefined)
    requireForm("alarmTopicArn", arn, /^arn:[\w-]+:sns:[\w-]+:\d{12}:[\w-]+$/, "the ARN of an SNS topic");
  const given = arn === undefined ? undefined : Topic.fromTopicArn(stack, "Alarms", arn);
  if (email === undefined) return given;
  requireForm("alarmEmail", email, /^[^\s@]+@[^\s@]+$/, "an e-mail address");
  const topic = given ?? new Topic(stack, "Alarms", { enforceSSL: true });
  topic.addSubscription(new EmailSubscription(email));
  if (given) return topic;
  // A policy takes the place of a topic's default one, which is what lets alarms publish.
  topic.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal("cloudwatch.amazonaws.com")],
      actions: ["sns:Publish"],
      resources: [topic.topicArn],
      conditions: { StringEquals: { "aws:SourceAccount": stack.account } },
    }),
  );
  return topic;
}
