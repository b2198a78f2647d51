// Metrics of the functions that take events. The gateway measures those that take requests.
import { Metrics } from "@aws-lambda-powertools/metrics";
import type middy from "@middy/core";
import type { EventHost } from "../api/events.ts";
import { labelLogs, logFault } from "./logging.ts";
import { METRIC_NAMESPACE, setting } from "./settings.ts";

const metrics = new Metrics({ namespace: METRIC_NAMESPACE, serviceName: setting("THREADSEAL_STORE_NAME") });

export const telemetry: Omit<EventHost, "store"> = {
  onFault(error) {
    logFault(error);
    metrics.addMetric("Faults", "Count", 1);
  },
  measure(metric, value) {
    metrics.addMetric(metric, metric === "SealLag" ? "Seconds" : "Count", value);
  },
};

function publish(): void {
  if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics();
}

/** Labels an invocation's logs, and publishes its metrics. */
export const invocation: middy.MiddlewareObj<unknown, unknown> = { ...labelLogs, after: publish, onError: publish };
