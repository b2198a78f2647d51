import { migration } from "../migration.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";
import { queue } from "./with-sqs.ts";

export const handler = apiFunction("migration", migration, storeOn({ blobs, keys, queue }));
