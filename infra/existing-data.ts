import { type ITable, Table } from "aws-cdk-lib/aws-dynamodb";
import { AnyPrincipal, Effect, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import { Bucket, BucketPolicy, type IBucket } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import type { KeyTrust } from "../shared/proof/keys.ts";
import {
  importRules,
  keyAt,
  readOptions,
  requireForm,
  type StoreData,
  type StoreDataProps,
  sealRule,
} from "./store-data.ts";

export interface ThreadsealExistingDataProps extends StoreDataProps {
  /** Of the table's stream, which names the table too. */
  readonly tableStreamArn: string;
  readonly bucketName: string;
  readonly sealBucketName: string;
  readonly signingKeyArn: string;
  readonly vectorBucketName?: string;
}

const BUCKET_NAME = /^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/;

/**
 * A table, buckets and key that outlived their stack, or were restored. It changes none of them, and only gives the
 * buckets their policies again, since those went with the stack.
 */
export class ThreadsealExistingData extends Construct implements StoreData {
  readonly storeName: string;
  readonly earlierPublicKeys: readonly string[];
  readonly trustedKeys: readonly KeyTrust[];
  readonly encryptionKey: IKey | undefined;
  readonly table: ITable;
  readonly bucket: IBucket;
  readonly sealBucket: IBucket;
  readonly signingKey: IKey;
  readonly #vectorBucketName: string | undefined;

  constructor(scope: Construct, id: string, props: ThreadsealExistingDataProps) {
    super(scope, id);
    const { tableStreamArn, vectorBucketName } = props;
    const options = readOptions(this, props);
    this.storeName = options.storeName;
    this.earlierPublicKeys = options.earlierPublicKeys;
    this.trustedKeys = options.trustedKeys;
    this.encryptionKey = options.encryptionKey;
    const tableName = /^arn:[\w-]+:dynamodb:[\w-]+:\d{12}:table\/([\w.-]+)\/stream\/\S+$/.exec(tableStreamArn)?.[1];
    if (!tableName)
      throw new Error(`tableStreamArn must be the ARN of the table's stream, not ${JSON.stringify(tableStreamArn)}`);
    if (vectorBucketName !== undefined)
      requireForm("vectorBucketName", vectorBucketName, BUCKET_NAME, "a bucket's name");
    this.#vectorBucketName = vectorBucketName;
    this.table = Table.fromTableAttributes(this, "Table", {
      tableName,
      tableStreamArn,
      encryptionKey: this.encryptionKey,
    });
    this.signingKey = keyAt(this, "SigningKey", "signingKeyArn", props.signingKeyArn);
    this.bucket = this.#bucket("bucketName", props.bucketName, (bucket) => importRules(bucket, props.importAccounts));
    this.sealBucket = this.#bucket("sealBucketName", props.sealBucketName, (bucket) => [sealRule(bucket)]);
  }

  vectorBucketNameFor(): string | undefined {
    return this.#vectorBucketName;
  }

  #bucket(option: string, name: string, rules: (bucket: IBucket) => PolicyStatement[]): IBucket {
    requireForm(option, name, BUCKET_NAME, "a bucket's name");
    const bucket = Bucket.fromBucketName(this, option, name);
    const onlyTls = new PolicyStatement({
      effect: Effect.DENY,
      principals: [new AnyPrincipal()],
      actions: ["s3:*"],
      resources: [bucket.bucketArn, bucket.arnForObjects("*")],
      conditions: { Bool: { "aws:SecureTransport": "false" } },
    });
    new BucketPolicy(this, `${option}Policy`, { bucket }).document.addStatements(onlyTls, ...rules(bucket));
    return bucket;
  }
}
