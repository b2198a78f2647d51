import { Duration, Fn, Names, RemovalPolicy, Stack, Validations } from "aws-cdk-lib";
import { AttributeType, BillingMode, StreamViewType, Table } from "aws-cdk-lib/aws-dynamodb";
import { type IKey, Key, KeySpec, KeyUsage } from "aws-cdk-lib/aws-kms";
import {
  BlockPublicAccess,
  Bucket,
  BucketEncryption,
  type BucketProps,
  type CfnBucket,
  ObjectLockRetention,
  StorageClass,
} from "aws-cdk-lib/aws-s3";
import { CfnVectorBucket } from "aws-cdk-lib/aws-s3vectors";
import { StringParameter } from "aws-cdk-lib/aws-ssm";
import { Construct } from "constructs";
import type { KeyTrust } from "../shared/proof/keys.ts";
import { STAGING_PREFIX } from "../shared/storage/blobs.ts";
import { IMPORTS_PREFIX, INBOX_PREFIX } from "../shared/storage/inbox.ts";
import {
  importRules,
  readOptions,
  requireCounts,
  type StoreData,
  type StoreDataProps,
  sealRule,
} from "./store-data.ts";

export interface ThreadsealDataProps extends StoreDataProps {
  /** Raise this by one to sign with a new key, and add the old one's public key to `earlierPublicKeys`. Default: 1. */
  readonly keyGeneration?: number;
  /** Keys of earlier generations leave the stack, and may then be deleted. Default: 1. */
  readonly oldestKeyGeneration?: number;
  /** Locks each copy of a seal for this many days, in compliance mode: nobody can remove it, the account's root included. */
  readonly lockSealsForDays?: number;
  /** Moves blobs to S3 Glacier Instant Retrieval at this age. They stay readable at once, at a price for each read. */
  readonly archiveBlobsAfterDays?: number;
  /** Indexes large collections of vectors in Amazon S3 Vectors. Without it, each search is an exact scan. Default: false. */
  readonly s3Vectors?: boolean;
}

/** All that a store cannot afford to lose. Everything here outlives its stack. */
export class ThreadsealData extends Construct implements StoreData {
  readonly storeName: string;
  readonly table: Table;
  /** Blobs, large records, imported logs, staging and the inbox. */
  readonly bucket: Bucket;
  /** A copy of each seal. Apart from the rest, since Object Lock applies to a whole bucket. */
  readonly sealBucket: Bucket;
  /** The indexes of vectors, which can be rebuilt from the bucket. Only with `s3Vectors`. */
  readonly vectorBucket: CfnVectorBucket | undefined;
  readonly signingKey: Key;
  /** In hex. */
  readonly earlierPublicKeys: readonly string[];

  readonly trustedKeys: readonly KeyTrust[];

  readonly encryptionKey: IKey | undefined;
  readonly #vectorBucketName: { value: string; parameter: string } | undefined;

  constructor(scope: Construct, id: string, props: ThreadsealDataProps = {}) {
    super(scope, id);
    const { keyGeneration = 1, oldestKeyGeneration = 1, lockSealsForDays, archiveBlobsAfterDays } = props;
    requireCounts({ keyGeneration, archiveBlobsAfterDays });
    requireCounts({ oldestKeyGeneration }, keyGeneration);
    requireCounts({ lockSealsForDays }, 36_500);
    const options = readOptions(this, props);
    this.storeName = options.storeName;
    this.earlierPublicKeys = options.earlierPublicKeys;
    this.trustedKeys = options.trustedKeys;
    this.encryptionKey = options.encryptionKey;
    if (this.earlierPublicKeys.length < keyGeneration - 1) {
      throw new Error(
        `keyGeneration ${keyGeneration} needs ${keyGeneration - 1} earlierPublicKeys, or no older seal could be extended`,
      );
    }

    this.table = new Table(this, "Table", {
      partitionKey: { name: "pk", type: AttributeType.STRING },
      sortKey: { name: "sk", type: AttributeType.STRING },
      billingMode: BillingMode.PAY_PER_REQUEST,
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      stream: StreamViewType.KEYS_ONLY,
      timeToLiveAttribute: "ttl",
      deletionProtection: true,
      encryptionKey: this.encryptionKey,
      removalPolicy: RemovalPolicy.RETAIN,
    });

    const day = Duration.days(1);
    const archive = archiveBlobsAfterDays && [
      { storageClass: StorageClass.GLACIER_INSTANT_RETRIEVAL, transitionAfter: Duration.days(archiveBlobsAfterDays) },
    ];
    this.bucket = this.#bucket("Bucket", {
      lifecycleRules: [
        { id: "unfinished", abortIncompleteMultipartUploadAfter: day, expiredObjectDeleteMarker: true },
        { id: "staging", prefix: STAGING_PREFIX, expiration: day, noncurrentVersionExpiration: day },
        // As long as a queue keeps an event, so that a late one still finds its version.
        { id: "inbox", prefix: INBOX_PREFIX, noncurrentVersionExpiration: Duration.days(14) },
        {
          id: "imports",
          prefix: IMPORTS_PREFIX,
          expiration: Duration.days(14),
          noncurrentVersionExpiration: Duration.days(14),
        },
        ...(archive ? [{ id: "archive", prefix: "blobs/", transitions: archive }] : []),
      ],
    });
    // Set on the resource itself, because the construct's own option would add a custom resource.
    (this.bucket.node.defaultChild as CfnBucket).notificationConfiguration = {
      eventBridgeConfiguration: { eventBridgeEnabled: true },
    };
    for (const rule of importRules(this.bucket, props.importAccounts)) this.bucket.addToResourcePolicy(rule);
    this.sealBucket = this.#bucket("SealBucket", {
      objectLockDefaultRetention: lockSealsForDays
        ? ObjectLockRetention.compliance(Duration.days(lockSealsForDays))
        : undefined,
    });
    this.sealBucket.addToResourcePolicy(sealRule(this.sealBucket));

    if (typeof (props.s3Vectors ?? false) !== "boolean") throw new Error("s3Vectors must be true or false");
    this.vectorBucket = props.s3Vectors ? new CfnVectorBucket(this, "VectorBucket") : undefined;
    // CloudFormation cannot delete it while it has indexes, which the functions create.
    this.vectorBucket?.applyRemovalPolicy(RemovalPolicy.RETAIN);
    if (this.vectorBucket) {
      const value = Fn.select(1, Fn.split("/", this.vectorBucket.attrVectorBucketArn));
      const parameter = `/threadseal/${Names.uniqueResourceName(this, { maxLength: 200 })}/vector-bucket`;
      new StringParameter(this, "VectorBucketName", { parameterName: parameter, stringValue: value });
      this.#vectorBucketName = { value, parameter };
      // An API stack of the first release imports this until its own update, which comes after this stack's.
      Stack.of(this).exportValue(this.vectorBucket.attrVectorBucketArn);
    }

    for (let generation = oldestKeyGeneration; generation < keyGeneration; generation++) {
      // The API's stack still imports the old key while this one is updated, so its export must stay.
      Stack.of(this).exportValue(this.#key(generation).keyArn);
    }
    this.signingKey = this.#key(keyGeneration);
  }

  /** Another stack reads a parameter, since an export that is in use could not go when `s3Vectors` is turned off. */
  vectorBucketNameFor(scope: Construct): string | undefined {
    if (!this.#vectorBucketName || Stack.of(scope) === Stack.of(this)) return this.#vectorBucketName?.value;
    return StringParameter.valueForStringParameter(scope, this.#vectorBucketName.parameter);
  }

  #bucket(id: string, props: BucketProps): Bucket {
    const bucket = new Bucket(this, id, {
      versioned: true,
      enforceSSL: true,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      ...(this.encryptionKey
        ? { encryption: BucketEncryption.KMS, encryptionKey: this.encryptionKey, bucketKeyEnabled: true }
        : { encryption: BucketEncryption.S3_MANAGED }),
      removalPolicy: RemovalPolicy.RETAIN,
      ...props,
    });
    Validations.of(bucket).acknowledge({
      id: "AwsSolutions-S1",
      reason:
        "Access goes through the API, which logs it. An account that needs S3's own record turns on CloudTrail data events.",
    });
    return bucket;
  }

  #key(generation: number): Key {
    return new Key(this, `SigningKey${generation}`, {
      description: `Signs the seals and exports of the Threadseal store ${this.storeName}`,
      keySpec: KeySpec.ECC_NIST_EDWARDS25519,
      keyUsage: KeyUsage.SIGN_VERIFY,
      removalPolicy: RemovalPolicy.RETAIN,
    });
  }
}
