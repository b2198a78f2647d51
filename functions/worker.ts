import middy from "@middy/core";
import type { SQSBatchResponse, SQSEvent } from "aws-lambda";
import { importDropped } from "../shared/ledger/import/drop.ts";
import { runJob } from "../shared/ledger/job-runner.ts";
import { IMPORTS_PREFIX } from "../shared/storage/inbox.ts";
import { announcedObject, type DropHost, settleMessages } from "./events.ts";

/** A message is a job's id, or S3's word of a container under `imports/`. Work that Lambda cuts off resumes when it comes again. */
export function createWorker(host: DropHost): middy.MiddyfiedHandler<SQSEvent, SQSBatchResponse> {
  return middy<SQSEvent, SQSBatchResponse>().handler(({ Records }) =>
    settleMessages(host, Records, async (body) => {
      if (!body.startsWith("{")) return runJob(await host.store(), body, host.onFault);
      const object = await announcedObject(host, body, IMPORTS_PREFIX);
      return object && importDropped(await host.store(), object);
    }),
  );
}
