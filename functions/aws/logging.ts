// Logs hold ids, routes, codes and times. They never hold a request's path, headers or body, or a 4xx's message.
import { Logger } from "@aws-lambda-powertools/logger";
import type middy from "@middy/core";
import { asFailure, describeFailure } from "../../shared/ledger/core/failure.ts";
import { setting } from "./settings.ts";

export const logger = new Logger({ serviceName: setting("THREADSEAL_STORE_NAME") });

export function logFault(error: unknown): void {
  const { message, ...fault } = describeFailure(asFailure(error));
  logger.error(message, fault);
}

/** Puts the invocation's id on each log line. */
export const labelLogs: middy.MiddlewareObj<unknown, unknown> = {
  before: ({ context }) => logger.appendPersistentKeys({ invocationId: context.awsRequestId }),
};
