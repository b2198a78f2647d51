import { Duration } from "aws-cdk-lib";
import { DomainName, type HttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import { Certificate } from "aws-cdk-lib/aws-certificatemanager";
import type { Alarm } from "aws-cdk-lib/aws-cloudwatch";
import { PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { Function as Lambda } from "aws-cdk-lib/aws-lambda";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import { checkGrant, type IamGrant } from "../functions/api/iam.ts";
import { LAMBDA_FUNCTIONS, type LambdaFunction, type Setting } from "../functions/aws/settings.ts";
import type { ThreadsealData } from "./data.ts";
import type { ThreadsealExistingData } from "./existing-data.ts";
import { createFunction, requireRoomFor } from "./functions.ts";
import { createGateway } from "./gateway.ts";
import { createMonitoring } from "./monitoring.ts";
import { requireCounts, requireForm } from "./store-data.ts";
import { connectTriggers, createQueues } from "./triggers.ts";

export interface ThreadsealApiProps {
  readonly data: ThreadsealData | ThreadsealExistingData;
  /** Roles and users who may call the API under `/iam` with signed requests. Each also needs `execute-api:Invoke`. */
  readonly iamPrincipals?: readonly IamGrant[];
  /** The sealer signs each package at most once in this many seconds. Default: 4, which seals an entry within about five. */
  readonly sealIntervalSeconds?: number;
  /** The gateway's throttle, for each route, up to 10,000. Default: 1,000. */
  readonly requestsPerSecond?: number;
  /** How many jobs, inbox objects and late seals are each worked on at once. Default: 2, since a new account may have only 10 in all. */
  readonly backgroundConcurrency?: number;
  /** A name of your own, with an ACM certificate for it in this region. Point it at `domainTarget`. */
  readonly domain?: { name: string; certificateArn: string };
  /** Told when an alarm goes off. */
  readonly alarmTopic?: ITopic;
  /** Default: true. */
  readonly dashboard?: boolean;
}

/** The API and the functions behind it. It holds no records, so it can be replaced at any time. */
export class ThreadsealApi extends Construct {
  /** What clients take as `THREADSEAL_URL`. */
  readonly url: string;
  /** With `domain`, what its DNS record should name. */
  readonly domainTarget: string | undefined;
  readonly httpApi: HttpApi;
  readonly alarms: readonly Alarm[];

  constructor(scope: Construct, id: string, props: ThreadsealApiProps) {
    super(scope, id);
    const {
      data,
      iamPrincipals = [],
      sealIntervalSeconds: sealSeconds = 4,
      requestsPerSecond = 1000,
      backgroundConcurrency = 2,
      alarmTopic,
      dashboard = true,
    } = props;
    requireCounts({ sealIntervalSeconds: sealSeconds }, 300);
    requireCounts({ requestsPerSecond }, 10_000);
    requireCounts({ backgroundConcurrency }, 1000);
    if (backgroundConcurrency < 2) throw new Error("backgroundConcurrency must be at least 2");
    const queues = createQueues(this);
    const settings: Record<Setting, string> = {
      THREADSEAL_STORE_NAME: data.storeName,
      THREADSEAL_TABLE: data.table.tableName,
      THREADSEAL_BUCKET: data.bucket.bucketName,
      THREADSEAL_SEAL_BUCKET: data.sealBucket.bucketName,
      THREADSEAL_VECTOR_BUCKET: data.vectorBucketNameFor(this) ?? "",
      THREADSEAL_KEY: data.signingKey.keyArn,
      THREADSEAL_EARLIER_KEYS: JSON.stringify(data.earlierPublicKeys),
      THREADSEAL_JOB_QUEUE: queues.worker.queue.queueUrl,
      THREADSEAL_ERASE_QUEUE: queues.eraser.queue.queueUrl,
      THREADSEAL_TRUSTED_KEYS: JSON.stringify(data.trustedKeys),
      THREADSEAL_SEAL_QUEUE: queues.sealer.queue.queueUrl,
      THREADSEAL_SEAL_SECONDS: String(sealSeconds),
      THREADSEAL_IAM_GRANTS: JSON.stringify(iamPrincipals.map(checkGrant)),
    };
    requireRoomFor(settings);
    const functions = Object.fromEntries(
      LAMBDA_FUNCTIONS.map((name) => [name, createFunction(this, name, data, settings)]),
    ) as Record<LambdaFunction, Lambda>;
    allowSending(functions.capture, queues.worker.queue);
    allowSending(functions.migration, queues.worker.queue);
    allowSending(functions.migration, queues.eraser.queue);
    allowSending(functions.search, queues.worker.queue);
    allowSending(functions.search, queues.eraser.queue);
    allowSending(functions.worker, queues.worker.queue);
    allowSending(functions.worker, queues.eraser.queue);
    allowSending(functions.eraser, queues.eraser.queue);
    allowSending(functions.sealer, queues.sealer.queue);
    connectTriggers(this, data, queues, functions, {
      sealInterval: Duration.seconds(sealSeconds),
      maxConcurrency: backgroundConcurrency,
    });

    const domain = props.domain && createDomain(this, props.domain);
    this.httpApi = createGateway(this, {
      name: data.storeName,
      functions,
      requestsPerSecond,
      iam: iamPrincipals.length > 0,
      domain,
    });
    this.url = props.domain ? `https://${props.domain.name}` : this.httpApi.apiEndpoint;
    this.domainTarget = domain?.regionalDomainName;
    this.alarms = createMonitoring(this, {
      data,
      api: this.httpApi,
      functions,
      queues,
      sealSeconds,
      alarmTopic,
      dashboard,
    });
  }
}

function createDomain(
  scope: Construct,
  { name, certificateArn }: NonNullable<ThreadsealApiProps["domain"]>,
): DomainName {
  requireForm("domain.name", name, /^(?:[a-z\d-]+\.)+[a-z\d-]+$/, "a host name in lower case");
  requireForm(
    "domain.certificateArn",
    certificateArn,
    /^arn:[\w-]+:acm:[\w-]+:\d{12}:certificate\/.+$/,
    "the ARN of an ACM certificate",
  );
  return new DomainName(scope, "Domain", {
    domainName: name,
    certificate: Certificate.fromCertificateArn(scope, "Certificate", certificateArn),
  });
}

function allowSending(sender: Lambda, queue: IQueue): void {
  sender.addToRolePolicy(new PolicyStatement({ actions: ["sqs:SendMessage"], resources: [queue.queueArn] }));
}
