import { Duration } from "aws-cdk-lib";
import type { HttpApi } from "aws-cdk-lib/aws-apigatewayv2";
import {
  Alarm,
  AlarmStatusWidget,
  Dashboard,
  GraphWidget,
  type IMetric,
  Metric,
  TreatMissingData,
} from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { Construct } from "constructs";
import { type LambdaFunction, METRIC_NAMESPACE } from "../functions/aws/settings.ts";
import { SIZES } from "./functions.ts";
import type { StoreData } from "./store-data.ts";
import type { Queues } from "./triggers.ts";

export interface MonitoringOptions {
  data: StoreData;
  api: HttpApi;
  functions: Record<LambdaFunction, IFunction>;
  queues: Queues;
  sealSeconds: number;
  alarmTopic: ITopic | undefined;
  dashboard: boolean;
}

export function createMonitoring(
  scope: Construct,
  { data, api, functions, queues, sealSeconds, alarmTopic, dashboard }: MonitoringOptions,
): Alarm[] {
  const own = (metricName: string, statistic = "Sum"): Metric =>
    new Metric({ namespace: METRIC_NAMESPACE, metricName, statistic, dimensionsMap: { service: data.storeName } });
  const deadLetters = Object.fromEntries(
    Object.entries(queues).map(([name, pair]) => [name, pair.deadLetters.metricApproximateNumberOfMessagesVisible()]),
  );
  const streamAge = functions.sealer.metric("IteratorAge", { statistic: "Maximum" });
  const lateSeconds = 60 + 2 * sealSeconds;

  const alarm = (id: string, metric: IMetric, threshold: number, alarmDescription: string): Alarm =>
    new Alarm(scope, `${id}Alarm`, {
      metric,
      threshold,
      alarmDescription,
      evaluationPeriods: 1,
      treatMissingData: TreatMissingData.NOT_BREACHING,
    });
  const alarms = [
    alarm("ApiErrors", api.metricServerError(), 1, "The API answered with 5xx."),
    alarm(
      "Faults",
      own("Faults"),
      1,
      "The sealer, a job or the inbox met a failure of the store, such as a refusal to seal. Its log has the cause.",
    ),
    alarm(
      "Forks",
      own("Forks"),
      1,
      "A witness or the store's own anchors show that its history was rolled back or rewritten.",
    ),
    ...Object.entries(deadLetters).map(([name, metric]) =>
      alarm(`${name}DeadLetters`, metric, 1, `A message to the ${name} function failed on every try.`),
    ),
    alarm("SealLag", own("SealLag", "Maximum"), lateSeconds, "Entries waited long for their seal."),
    alarm("StreamLag", streamAge, lateSeconds * 1000, "The sealer is behind the table's stream."),
    ...Object.entries(functions).flatMap(([name, each]) => [
      alarm(
        `${name}Throttles`,
        each.metricThrottles(),
        1,
        `Lambda turned an invocation of ${name} away, for lack of concurrency.`,
      ),
      alarm(`${name}Crashes`, each.metricErrors(), 1, `The ${name} function crashed, or ran out of time or memory.`),
    ]),
    // A message counts while it is being worked on, and again if its first delivery was lost.
    ...Object.entries(queues).map(([name, { queue }]) =>
      alarm(
        `${name}QueueAge`,
        queue.metricApproximateAgeOfOldestMessage(),
        2 * SIZES[name as keyof Queues].timeout.toSeconds() + sealSeconds + 300,
        `A message to the ${name} function has waited long.`,
      ),
    ),
  ];
  if (alarmTopic) for (const each of alarms) each.addAlarmAction(new SnsAction(alarmTopic));
  if (!dashboard) return alarms;

  const graph = (title: string, ...left: IMetric[]): GraphWidget => new GraphWidget({ title, left, width: 8 });
  const eachFunction = (metric: (each: IFunction, label: string) => IMetric): IMetric[] =>
    Object.entries(functions).map(([name, each]) => metric(each, name));
  new Dashboard(scope, "Dashboard", {
    defaultInterval: Duration.hours(12),
    widgets: [
      [new AlarmStatusWidget({ alarms, width: 24, height: 2 })],
      [
        graph("Requests", api.metricCount(), api.metricClientError(), api.metricServerError()),
        graph("Latency", api.metricLatency({ statistic: "p50" }), api.metricLatency({ statistic: "p99" })),
        graph("Seal lag, in seconds", own("SealLag", "Average"), own("SealLag", "Maximum")),
      ],
      [
        graph("Faults and crashes", own("Faults"), ...eachFunction((each, label) => each.metricErrors({ label }))),
        graph("Inbox and dead letters", own("InboxCaptured"), own("InboxRefused"), ...Object.values(deadLetters)),
        graph(
          "Table capacity",
          data.table.metricConsumedWriteCapacityUnits(),
          data.table.metricConsumedReadCapacityUnits(),
        ),
      ],
    ],
  });
  return alarms;
}
