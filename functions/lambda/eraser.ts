// The worker again, on the queue of erasures and under the one role that may delete content.
import { createWorker } from "../worker.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { blobs, droppedObject } from "./with-s3.ts";
import { laterOn } from "./with-sqs.ts";
import { vectors } from "./with-vectors.ts";

export const handler = createWorker({
  ...telemetry,
  droppedObject,
  later: laterOn("THREADSEAL_ERASE_QUEUE"),
  store: storeOn({ blobs, vectors }),
}).use(invocation);
