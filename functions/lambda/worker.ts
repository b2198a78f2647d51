import { createWorker } from "../worker.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";

export const handler = createWorker({ ...telemetry, store: storeOn({ blobs, keys }) }).use(invocation);
