// What the API needs of a store's data, whether a stack made it or found it, and the options that both ways share.
import { Token } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import { AccountPrincipal, AnyPrincipal, Effect, PolicyStatement } from "aws-cdk-lib/aws-iam";
import { type IKey, Key } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { type KeyTrust, parsePublicKeys } from "../shared/proof/keys.ts";
import { SEALS_PREFIX } from "../shared/storage/blobs.ts";
import { IMPORTS_PREFIX } from "../shared/storage/inbox.ts";

export interface StoreDataProps {
  /** Labels the store's metrics, logs and key: a letter, then up to 39 letters, digits or hyphens. Default: `Threadseal`. */
  readonly storeName?: string;
  /** The store's earlier public keys, as PEM or hex. Old seals stay valid under them. */
  readonly earlierPublicKeys?: readonly string[];
  /** The ids of AWS accounts that may put containers under the bucket's `imports/`, and do nothing else. */
  readonly importAccounts?: readonly string[];
  /** Other stores' keys, as PEM or hex, each trusted for every package or only for those with its prefixes. */
  readonly trustedKeys?: readonly { publicKey: string; prefixes?: string[] }[];
  /** A symmetric KMS key of yours that encrypts the table and both buckets. Default: AWS's own keys. */
  readonly encryptionKeyArn?: string;
}

export interface StoreData {
  readonly storeName: string;
  /** In hex. */
  readonly earlierPublicKeys: readonly string[];
  readonly trustedKeys: readonly KeyTrust[];
  readonly encryptionKey: IKey | undefined;
  readonly table: ITable;
  readonly bucket: IBucket;
  readonly sealBucket: IBucket;
  readonly signingKey: IKey;
  /** The vector bucket's name as `scope` can refer to it, if the store has one. */
  vectorBucketNameFor(scope: Construct): string | undefined;
}

export function readOptions(
  scope: Construct,
  { storeName = "Threadseal", earlierPublicKeys = [], trustedKeys = [], encryptionKeyArn }: StoreDataProps,
): Pick<StoreData, "storeName" | "earlierPublicKeys" | "trustedKeys" | "encryptionKey"> {
  if (!/^[A-Za-z][A-Za-z0-9-]{0,39}$/.test(storeName))
    throw new Error("storeName must be a letter, then up to 39 letters, digits or hyphens");
  return {
    storeName,
    earlierPublicKeys: [
      ...new Set(earlierPublicKeys.flatMap((key, i) => parsePublicKeys(key, `earlierPublicKeys[${i}]`))),
    ],
    trustedKeys: trustedKeys.flatMap(({ publicKey, prefixes }, i) => {
      if (prefixes !== undefined && !Array.isArray(prefixes))
        throw new Error(`trustedKeys[${i}].prefixes must be a list`);
      return parsePublicKeys(String(publicKey), `trustedKeys[${i}].publicKey`).map((key) => ({
        publicKey: key,
        prefixes,
      }));
    }),
    encryptionKey:
      encryptionKeyArn === undefined ? undefined : keyAt(scope, "EncryptionKey", "encryptionKeyArn", encryptionKeyArn),
  };
}

export function keyAt(scope: Construct, id: string, option: string, arn: string): IKey {
  requireForm(option, arn, /^arn:[\w-]+:kms:[\w-]+:\d{12}:key\/[\w-]+$/, "the ARN of a KMS key, and not of an alias");
  return Key.fromKeyArn(scope, id, arn);
}

export function importRules(bucket: IBucket, accounts: readonly string[] = []): PolicyStatement[] {
  if (accounts.length === 0) return [];
  for (const [i, account] of accounts.entries())
    requireForm(`importAccounts[${i}]`, account, /^\d{12}$/, "twelve digits");
  const principals = accounts.map((account) => new AccountPrincipal(account));
  return [
    new PolicyStatement({
      principals,
      actions: ["s3:PutObject"],
      resources: [bucket.arnForObjects(`${IMPORTS_PREFIX}*`)],
    }),
  ];
}

/** Object Lock keeps a version, but lets a plain delete cover it. */
export function sealRule(sealBucket: IBucket): PolicyStatement {
  return new PolicyStatement({
    effect: Effect.DENY,
    principals: [new AnyPrincipal()],
    actions: ["s3:DeleteObject", "s3:DeleteObjectVersion"],
    resources: [sealBucket.arnForObjects(`${SEALS_PREFIX}*`)],
  });
}

/** A value that CDK has yet to resolve is taken as it is. */
export function requireForm(name: string, value: unknown, form: RegExp, inWords: string): void {
  if (typeof value !== "string" || !(Token.isUnresolved(value) || form.test(value)))
    throw new Error(`${name} must be ${inWords}, not ${JSON.stringify(value)}`);
}

/** Each option that is given must be a whole number from 1 up. */
export function requireCounts(options: Record<string, number | undefined>, most = Number.MAX_SAFE_INTEGER): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !(Number.isInteger(value) && value >= 1 && value <= most)) {
      throw new Error(
        `${name} must be a whole number from 1${most < Number.MAX_SAFE_INTEGER ? ` to ${most}` : ""}, not ${JSON.stringify(value)}`,
      );
    }
  }
}
