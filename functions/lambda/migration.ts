import { SqsQueue } from "../../shared/storage/aws/sqs-queue.ts";
import { migration } from "../migration.ts";
import { apiFunction } from "./api-function.ts";
import { setting } from "./settings.ts";
import { storeOn } from "./storage.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";

const queue = new SqsQueue(setting("THREADSEAL_JOB_QUEUE"));

export const handler = apiFunction("migration", migration, storeOn({ blobs, keys, queue }));
