// What each function may do. A test runs the bundled handlers and holds these against the calls that they make.
import { Stack } from "aws-cdk-lib";
import { PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import type { LambdaFunction } from "../functions/aws/settings.ts";
import type { StoreData } from "./store-data.ts";

interface Needs {
  /** Table reads. There is no `Scan` to ask for. */
  read: ("GetItem" | "BatchGetItem" | "Query")[];
  /** The partitions that it may write. */
  write: string[];
  /** The partitions that it may delete from. No record is in one. */
  remove?: string[];
  /** For each S3 action on the content bucket, its prefixes. */
  objects?: Record<string, string[]>;
  seals?: ("GetObject" | "GetObjectVersion" | "PutObject")[];
  key?: ("GetPublicKey" | "Sign")[];
  /** With S3 Vectors. A query with a filter needs `GetVectors` too. */
  vectors?: ("QueryVectors" | "GetVectors" | "CreateIndex" | "PutVectors" | "DeleteVectors")[];
}

const ZIPS = "transfers/exported/";
const ALL_READS: Needs["read"] = ["GetItem", "BatchGetItem", "Query"];
const ARTIFACTS = ["packages", "log#*", "artifact#*"];
const REVISIONS = ["log#*", "revision#*", "timeline#*", "child#*", "branch#*"];
const SEALING = ["seal#*", "tree#*"];

const ANCHORING = ["anchor-state", "anchored#*", "attested#*", "imported-anchor#*"];

const [UPLOADS, ANSWERS, EXPORTS] = ["staging/uploads/", "staging/answers/", "staging/exports/"];
const POSITIONS = "staging/positions/";

/** These prefixes, and what it takes to complete and read an upload that a client made. */
function objects({ get = [], put = [] }: { get?: string[]; put?: string[] }): Record<string, string[]> {
  return {
    GetObject: [UPLOADS, ...get],
    GetObjectVersion: [UPLOADS],
    ListMultipartUploadParts: [UPLOADS],
    PutObject: [UPLOADS, ...put],
    ...(put.length > 0 ? { AbortMultipartUpload: put } : {}),
  };
}

const NEEDS: Record<LambdaFunction, Needs> = {
  capture: {
    read: ALL_READS,
    write: [...ARTIFACTS, "job#*", "uploaded#*"],
    objects: objects({ get: ["blobs/", "records/", ANSWERS], put: ["blobs/", "records/", ANSWERS] }),
  },
  revision: {
    read: ALL_READS,
    write: [...REVISIONS, "uploaded#*"],
    objects: objects({ get: ["records/", ANSWERS], put: ["records/", ANSWERS] }),
  },
  execution: {
    read: ALL_READS,
    write: [...ARTIFACTS, ...REVISIONS, "execution#*", "uploaded#*"],
    objects: objects({ get: ["records/", ANSWERS], put: ["blobs/", "records/", ANSWERS] }),
  },
  replay: {
    read: ALL_READS,
    write: [],
    objects: objects({ get: ["blobs/", "records/", "sources/"] }),
    seals: ["GetObject"],
    key: ["GetPublicKey"],
  },
  migration: {
    read: ["GetItem", "Query"],
    write: [...SEALING, "job#*", "log#*", "hold#*", "replica-of"],
    objects: { GetObject: [EXPORTS] },
    seals: ["GetObject", "PutObject"],
    key: ["GetPublicKey", "Sign"],
  },
  intake: {
    read: ALL_READS,
    write: [...ARTIFACTS, ...REVISIONS, "execution#*"],
    objects: { PutObject: ["records/"], AbortMultipartUpload: ["records/"], GetObject: ["records/"] },
  },
  runs: {
    read: ALL_READS,
    write: ["index#*"],
    objects: {
      GetObject: ["blobs/", "records/", "sources/", UPLOADS, ANSWERS],
      PutObject: [ANSWERS],
      AbortMultipartUpload: [ANSWERS],
    },
  },
  search: {
    read: ALL_READS,
    write: [...ARTIFACTS, ...REVISIONS, "execution#*", "job#*"],
    objects: {
      GetObject: ["blobs/", "records/", ANSWERS],
      PutObject: ["blobs/", "records/", ANSWERS],
      AbortMultipartUpload: ["blobs/", "records/", ANSWERS],
    },
    vectors: ["QueryVectors", "GetVectors"],
  },
  admin: { read: ["GetItem", "Query"], write: ["tokens", "trusted-keys", "anchor-settings"], key: ["GetPublicKey"] },
  worker: {
    read: ALL_READS,
    write: [
      ...ARTIFACTS,
      ...REVISIONS,
      ...SEALING,
      "execution#*",
      "excerpt#*",
      "source#*",
      "applied#*",
      "distrust#*",
      ...ANCHORING,
      "retention#*",
      "owed#*",
      "job#*",
    ],
    objects: {
      ...objects({
        get: ["blobs/", "records/", "sources/", "transfers/", "imports/", EXPORTS, POSITIONS],
        put: ["blobs/", "records/", "sources/", ZIPS, "imports-refused/", EXPORTS, POSITIONS],
      }),
      GetObjectVersion: [UPLOADS, "imports/"],
      DeleteObjectVersion: [UPLOADS, "imports/"],
    },
    seals: ["GetObject", "GetObjectVersion", "PutObject"],
    key: ["GetPublicKey", "Sign"],
    vectors: ["QueryVectors", "CreateIndex", "PutVectors", "DeleteVectors"],
  },
  eraser: {
    read: ALL_READS,
    // It writes revisions and blobs for the vectors that survive an erasure.
    write: [
      ...REVISIONS,
      "artifact#*",
      "hold#*",
      "erased#*",
      "owed#*",
      "vectors#*",
      "job#*",
      "erased-heads#*",
      "index#epoch#*",
      "expiry#*",
      "retention#*",
      "retention-rules",
    ],
    remove: ["owed#*", "index#*", "expiry#*", "uploaded#*", "retention-rules"],
    objects: {
      GetObject: ["blobs/", "records/", POSITIONS],
      PutObject: ["blobs/", "records/", POSITIONS],
      AbortMultipartUpload: ["blobs/", "records/"],
      DeleteObjectVersion: ["blobs/", "records/", UPLOADS, EXPORTS, ANSWERS, ZIPS],
    },
    vectors: ["DeleteVectors"],
  },
  ingest: {
    read: ALL_READS,
    write: [...ARTIFACTS, ...REVISIONS, "inbox#*"],
    objects: {
      GetObject: ["blobs/", "inbox/"],
      GetObjectVersion: ["inbox/"],
      PutObject: ["blobs/", "inbox-refused/"],
      AbortMultipartUpload: ["blobs/"],
    },
  },
  sealer: {
    read: ["GetItem", "Query"],
    write: [...SEALING, "turn#*"],
    seals: ["GetObject", "PutObject"],
    key: ["GetPublicKey", "Sign"],
  },
};

function allow(
  service: string,
  actions: readonly string[],
  resources: string[],
  conditions?: Record<string, unknown>,
): PolicyStatement {
  return new PolicyStatement({ actions: actions.map((action) => `${service}:${action}`), resources, conditions });
}

function onBucket(bucket: IBucket, prefixesByAction: Record<string, string[]>): PolicyStatement[] {
  const grants = Object.entries(prefixesByAction).map(([action, prefixes]) =>
    allow(
      "s3",
      [action],
      prefixes.map((prefix) => bucket.arnForObjects(`${prefix}*`)),
    ),
  );
  // Without the right to list, S3 answers 403 instead of 404 for an absent key.
  return grants.length > 0 ? [...grants, allow("s3", ["ListBucket"], [bucket.bucketArn])] : [];
}

export function storagePermissions(
  scope: Construct,
  name: LambdaFunction,
  { table, bucket, sealBucket, signingKey, encryptionKey }: StoreData,
  vectorBucket: string,
): PolicyStatement[] {
  const { read, write, objects: prefixesByAction = {}, seals = [], key } = NEEDS[name];
  const vectors = (vectorBucket && NEEDS[name].vectors) || [];
  const indexes = Stack.of(scope).formatArn({
    service: "s3vectors",
    resource: "bucket",
    resourceName: `${vectorBucket}/index/*`,
  });
  const through = (service: string) => ({ StringLike: { "kms:ViaService": `${service}.*.amazonaws.com` } });
  const copyNotes = (action: (typeof vectors)[number]): string[] => (vectors.includes(action) ? ["vector-copy#*"] : []);
  const remove = [...(NEEDS[name].remove ?? []), ...copyNotes("DeleteVectors")];
  // Whichever function runs first gives the store its id.
  const partitions = [...new Set(["store", ...write, ...copyNotes("PutVectors")])];
  return [
    allow("dynamodb", read, [table.tableArn]),
    allow("dynamodb", ["PutItem"], [table.tableArn], {
      "ForAllValues:StringLike": { "dynamodb:LeadingKeys": partitions },
    }),
    ...(remove.length > 0
      ? [
          allow("dynamodb", ["DeleteItem"], [table.tableArn], {
            "ForAllValues:StringLike": { "dynamodb:LeadingKeys": remove },
          }),
        ]
      : []),
    ...onBucket(bucket, prefixesByAction),
    // An erasure lists versions. An event may name one that is gone, which must not come back as 403 either.
    ...(["ingest", "worker", "eraser"].includes(name) ? [allow("s3", ["ListBucketVersions"], [bucket.bucketArn])] : []),
    ...onBucket(sealBucket, Object.fromEntries(seals.map((action) => [action, ["seals/"]]))),
    // A copy that a delete marker covers is found among the versions.
    ...(seals.length > 0 ? [allow("s3", ["ListBucketVersions"], [sealBucket.bucketArn])] : []),
    ...(encryptionKey ? [allow("kms", ["Decrypt"], [encryptionKey.keyArn], through("dynamodb"))] : []),
    ...(encryptionKey && (NEEDS[name].objects || seals.length > 0)
      ? [allow("kms", ["Decrypt", "GenerateDataKey"], [encryptionKey.keyArn], through("s3"))]
      : []),
    ...(key ? [allow("kms", key, [signingKey.keyArn])] : []),
    ...(vectors.length > 0 ? [allow("s3vectors", vectors, [indexes])] : []),
  ];
}
