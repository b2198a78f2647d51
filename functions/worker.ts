import middy from "@middy/core";
import type { SQSBatchResponse, SQSEvent } from "aws-lambda";
import { runJob } from "../shared/ledger/job-runner.ts";
import { type EventHost, settleMessages } from "./events.ts";

/** Runs jobs. Each message is a job's id. */
export function createWorker(host: EventHost): middy.MiddyfiedHandler<SQSEvent, SQSBatchResponse> {
  return middy<SQSEvent, SQSBatchResponse>().handler(({ Records }) =>
    settleMessages(host, Records, async (jobId) => runJob(await host.store(), jobId, host.onFault)),
  );
}
