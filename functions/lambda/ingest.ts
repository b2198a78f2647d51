import { inboxObjectOf } from "../../shared/storage/aws/s3-inbox.ts";
import { createIngest } from "../ingest.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { blobs, bucket } from "./with-s3.ts";

export const handler = createIngest({
  ...telemetry,
  store: storeOn({ blobs }),
  inboxObject: (key, versionId) => inboxObjectOf(bucket, key, versionId),
}).use(invocation);
