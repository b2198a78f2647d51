import { storeOn } from "../aws/storage.ts";
import { invocation, telemetry } from "../aws/telemetry.ts";
import { keys } from "../aws/with-kms.ts";
import { blobs, droppedObject } from "../aws/with-s3.ts";
import { laterOn, queue } from "../aws/with-sqs.ts";
import { vectors } from "../aws/with-vectors.ts";
import { createWorker } from "./handler.ts";

export const handler = createWorker({
  ...telemetry,
  droppedObject,
  later: laterOn("THREADSEAL_JOB_QUEUE"),
  store: storeOn({ blobs, keys, queue, vectors }),
}).use(invocation);
