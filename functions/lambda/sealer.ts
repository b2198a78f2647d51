import { createSealer } from "../sealer.ts";
import { setting } from "./settings.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";
import { laterOn } from "./with-sqs.ts";

export const handler = createSealer({
  ...telemetry,
  store: storeOn({ blobs, keys }),
  intervalSeconds: Number(setting("THREADSEAL_SEAL_SECONDS")),
  later: laterOn("THREADSEAL_SEAL_QUEUE"),
}).use(invocation);
