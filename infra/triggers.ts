import { Duration } from "aws-cdk-lib";
import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
import { SqsQueue } from "aws-cdk-lib/aws-events-targets";
import { FilterCriteria, FilterRule, type IFunction, StartingPosition } from "aws-cdk-lib/aws-lambda";
import { DynamoEventSource, SqsDlq, SqsEventSource } from "aws-cdk-lib/aws-lambda-event-sources";
import { Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import { TICK } from "../functions/api/events.ts";
import { partition } from "../shared/ledger/core/layout.ts";
import { IMPORTS_PREFIX, INBOX_PREFIX } from "../shared/storage/inbox.ts";
import { SIZES } from "./functions.ts";
import type { StoreData } from "./store-data.ts";

type Consumer = "worker" | "eraser" | "ingest" | "sealer";

/** For each function that takes messages, its queue and that queue's dead letters. */
export type Queues = Record<Consumer, { queue: Queue; deadLetters: Queue }>;

export function createQueues(scope: Construct): Queues {
  const common = { encryption: QueueEncryption.SQS_MANAGED, enforceSSL: true, retentionPeriod: Duration.days(14) };
  const pair = (consumer: Consumer): Queues[Consumer] => {
    const deadLetters = new Queue(scope, `${consumer}DeadLetters`, common);
    const visibilityTimeout = SIZES[consumer].timeout.plus(Duration.seconds(30));
    // More than a job's own limit of runs, so that a later delivery can mark it as failed.
    const queue = new Queue(scope, `${consumer}Queue`, {
      ...common,
      visibilityTimeout,
      deadLetterQueue: { queue: deadLetters, maxReceiveCount: 7 },
    });
    return { queue, deadLetters };
  };
  return { worker: pair("worker"), eraser: pair("eraser"), ingest: pair("ingest"), sealer: pair("sealer") };
}

export function connectTriggers(
  scope: Construct,
  data: StoreData,
  queues: Queues,
  functions: Record<Consumer, IFunction>,
  { sealInterval, maxConcurrency }: { sealInterval: Duration; maxConcurrency: number },
): void {
  const { worker, eraser, ingest, sealer } = functions;
  // One message at a time, since any one may take the whole 15 minutes.
  worker.addEventSource(
    new SqsEventSource(queues.worker.queue, { batchSize: 1, reportBatchItemFailures: true, maxConcurrency }),
  );
  eraser.addEventSource(
    new SqsEventSource(queues.eraser.queue, { batchSize: 1, reportBatchItemFailures: true, maxConcurrency: 2 }),
  );
  ingest.addEventSource(
    new SqsEventSource(queues.ingest.queue, { batchSize: 1, reportBatchItemFailures: true, maxConcurrency }),
  );
  sealer.addEventSource(new SqsEventSource(queues.sealer.queue, { reportBatchItemFailures: true, maxConcurrency }));
  sealer.addEventSource(
    new DynamoEventSource(data.table, {
      startingPosition: StartingPosition.TRIM_HORIZON,
      batchSize: 10_000,
      maxBatchingWindow: sealInterval,
      bisectBatchOnError: true,
      retryAttempts: 20,
      onFailure: new SqsDlq(queues.sealer.deadLetters),
      filters: [
        FilterCriteria.filter({
          eventName: FilterRule.isEqual("INSERT"),
          dynamodb: { Keys: { pk: { S: FilterRule.beginsWith(partition.log("")) } } },
        }),
      ],
    }),
  );
  // The interval is a setting in the table, so this only has the worker look whether anything is due.
  new Rule(scope, "TickRule", {
    schedule: Schedule.rate(Duration.minutes(5)),
    targets: [
      new SqsQueue(queues.worker.queue, {
        message: RuleTargetInput.fromObject(JSON.parse(TICK)),
        deadLetterQueue: queues.worker.deadLetters,
      }),
    ],
  });
  for (const [id, prefix, { queue, deadLetters }] of [
    ["InboxRule", INBOX_PREFIX, queues.ingest],
    ["ImportsRule", IMPORTS_PREFIX, queues.worker],
  ] as const) {
    new Rule(scope, id, {
      eventPattern: {
        source: ["aws.s3"],
        detailType: ["Object Created"],
        detail: { bucket: { name: [data.bucket.bucketName] }, object: { key: [{ prefix }] } },
      },
      targets: [new SqsQueue(queue, { deadLetterQueue: deadLetters })],
    });
  }
}
