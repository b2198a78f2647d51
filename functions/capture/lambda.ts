import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { blobs } from "../aws/with-s3.ts";
import { queue } from "../aws/with-sqs.ts";
import { capture } from "./operations.ts";

export const handler = apiFunction("capture", capture, storeOn({ blobs, queue }));
