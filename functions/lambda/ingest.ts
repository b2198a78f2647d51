import { createIngest } from "../ingest.ts";
import { storeOn } from "./storage.ts";
import { invocation, telemetry } from "./telemetry.ts";
import { blobs, droppedObject } from "./with-s3.ts";

export const handler = createIngest({ ...telemetry, droppedObject, store: storeOn({ blobs }) }).use(invocation);
