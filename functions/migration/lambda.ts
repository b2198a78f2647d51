import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { keys } from "../aws/with-kms.ts";
import { blobs } from "../aws/with-s3.ts";
import { queue } from "../aws/with-sqs.ts";
import { migration } from "./operations.ts";

export const handler = apiFunction("migration", migration, storeOn({ blobs, keys, queue }));
