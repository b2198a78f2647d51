import { storeOn } from "../aws/storage.ts";
import { invocation, telemetry } from "../aws/telemetry.ts";
import { blobs, droppedObject } from "../aws/with-s3.ts";
import { createIngest } from "./handler.ts";

export const handler = createIngest({ ...telemetry, droppedObject, store: storeOn({ blobs }) }).use(invocation);
