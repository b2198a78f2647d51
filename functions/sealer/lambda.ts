import { setting } from "../aws/settings.ts";
import { storeOn } from "../aws/storage.ts";
import { invocation, telemetry } from "../aws/telemetry.ts";
import { keys } from "../aws/with-kms.ts";
import { blobs } from "../aws/with-s3.ts";
import { laterOn } from "../aws/with-sqs.ts";
import { createSealer } from "./handler.ts";

export const handler = createSealer({
  ...telemetry,
  store: storeOn({ blobs, keys }),
  intervalSeconds: Number(setting("THREADSEAL_SEAL_SECONDS")),
  later: laterOn("THREADSEAL_SEAL_QUEUE"),
}).use(invocation);
