// The worker again, on the queue of erasures and under the one role that may delete content.

import { storeOn } from "../aws/storage.ts";
import { invocation, telemetry } from "../aws/telemetry.ts";
import { blobs, droppedObject } from "../aws/with-s3.ts";
import { laterOn } from "../aws/with-sqs.ts";
import { vectors } from "../aws/with-vectors.ts";
import { createWorker } from "../worker/handler.ts";

export const handler = createWorker({
  ...telemetry,
  droppedObject,
  later: laterOn("THREADSEAL_ERASE_QUEUE"),
  store: storeOn({ blobs, vectors }),
}).use(invocation);
