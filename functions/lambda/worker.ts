import { createWorker } from "../worker.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { keys } from "./with-kms.ts";
import { blobs, droppedObject } from "./with-s3.ts";
import { laterOn, queue } from "./with-sqs.ts";
import { vectors } from "./with-vectors.ts";

export const handler = createWorker({
  ...telemetry,
  droppedObject,
  later: laterOn("THREADSEAL_JOB_QUEUE"),
  store: storeOn({ blobs, keys, queue, vectors }),
}).use(invocation);
