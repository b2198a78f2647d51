import { SqsQueue } from "../../shared/storage/aws/sqs-queue.ts";
import { capture } from "../capture.ts";
import { apiFunction } from "./api-function.ts";
import { setting } from "./settings.ts";
import { storeOn } from "./storage.ts";
import { blobs } from "./with-s3.ts";

const queue = new SqsQueue(setting("THREADSEAL_JOB_QUEUE"));

export const handler = apiFunction("capture", capture, storeOn({ blobs, queue }));
