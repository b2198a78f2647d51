import { capture } from "../capture.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { blobs } from "./with-s3.ts";
import { queue } from "./with-sqs.ts";

export const handler = apiFunction("capture", capture, storeOn({ blobs, queue }));
