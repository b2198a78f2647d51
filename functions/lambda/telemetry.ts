// Logs hold ids, routes, codes and times. They never hold a request's path, headers or body, or a 4xx's message.
import { Logger } from "@aws-lambda-powertools/logger";
import { Metrics } from "@aws-lambda-powertools/metrics";
import type middy from "@middy/core";
import { asFailure, describeFailure } from "../../shared/ledger/failure.ts";
import type { EventHost } from "../events.ts";
import { METRIC_NAMESPACE, setting } from "./settings.ts";

const serviceName = setting("THREADSEAL_STORE_NAME");
const metrics = new Metrics({ namespace: METRIC_NAMESPACE, serviceName });

export const logger = new Logger({ serviceName });

export const telemetry: Omit<EventHost, "store"> = {
  onFault(error) {
    const { message, ...fault } = describeFailure(asFailure(error));
    logger.error(message, fault);
    metrics.addMetric("Faults", "Count", 1);
  },
  measure(metric, value) {
    metrics.addMetric(metric, metric === "SealLag" ? "Seconds" : "Count", value);
  },
};

function publish(): void {
  if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics();
}

/** Puts the invocation's id on each log line, and publishes its metrics. */
export const invocation: middy.MiddlewareObj<unknown, unknown> = {
  before: ({ context }) => logger.appendPersistentKeys({ invocationId: context.awsRequestId }),
  after: publish,
  onError: publish,
};
