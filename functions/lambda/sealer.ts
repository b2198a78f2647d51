import { SqsQueue } from "../../shared/storage/aws/sqs-queue.ts";
import { createSealer } from "../sealer.ts";
import { setting } from "./settings.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";

const retries = new SqsQueue(setting("THREADSEAL_SEAL_QUEUE"));

export const handler = createSealer({
  ...telemetry,
  store: storeOn({ blobs, keys }),
  intervalSeconds: Number(setting("THREADSEAL_SEAL_SECONDS")),
  later: (message, delaySeconds) => retries.send(message, delaySeconds),
}).use(invocation);
