import { randomUUID } from "node:crypto";
import { CreateTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { CreateKeyCommand, KMSClient } from "@aws-sdk/client-kms";
import { CreateBucketCommand, PutBucketVersioningCommand, S3Client } from "@aws-sdk/client-s3";
import { CreateQueueCommand, SQSClient } from "@aws-sdk/client-sqs";
import type { Setting } from "../../functions/aws/settings.ts";

export function clientConfig(endpoint: string) {
  return {
    endpoint,
    region: "us-east-1",
    credentials: { accessKeyId: "test", secretAccessKey: "test" },
    forcePathStyle: true,
    useQueueUrlAsEndpoint: false,
  };
}

/** A store's table, buckets, key and queues with no triggers between them, so that whoever uses them decides what runs when. */
export async function createResources(endpoint: string): Promise<Record<Setting, string>> {
  const [config, name] = [clientConfig(endpoint), `store-${randomUUID()}`];
  await new DynamoDBClient(config).send(
    new CreateTableCommand({
      TableName: name,
      BillingMode: "PAY_PER_REQUEST",
      AttributeDefinitions: ["pk", "sk"].map((AttributeName) => ({ AttributeName, AttributeType: "S" })),
      KeySchema: [
        { AttributeName: "pk", KeyType: "HASH" },
        { AttributeName: "sk", KeyType: "RANGE" },
      ],
    }),
  );
  const s3 = new S3Client(config);
  for (const Bucket of [name, `${name}-seals`]) {
    await s3.send(new CreateBucketCommand({ Bucket }));
    await s3.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }));
  }
  const key = await new KMSClient(config).send(
    new CreateKeyCommand({ KeySpec: "ECC_NIST_EDWARDS25519", KeyUsage: "SIGN_VERIFY" }),
  );
  const queue = async (QueueName: string): Promise<string> =>
    String((await new SQSClient(config).send(new CreateQueueCommand({ QueueName }))).QueueUrl);
  return {
    THREADSEAL_STORE_NAME: "Test",
    THREADSEAL_TABLE: name,
    THREADSEAL_BUCKET: name,
    THREADSEAL_SEAL_BUCKET: `${name}-seals`,
    THREADSEAL_VECTOR_BUCKET: "",
    THREADSEAL_KEY: String(key.KeyMetadata?.Arn),
    THREADSEAL_EARLIER_KEYS: "[]",
    THREADSEAL_JOB_QUEUE: await queue(`${name}-jobs`),
    THREADSEAL_ERASE_QUEUE: await queue(`${name}-erasures`),
    THREADSEAL_TRUSTED_KEYS: "[]",
    THREADSEAL_SEAL_QUEUE: await queue(`${name}-seals`),
    THREADSEAL_SEAL_SECONDS: "4",
    THREADSEAL_IAM_GRANTS: "[]",
  };
}
