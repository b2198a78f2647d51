import { revision } from "../revision.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { blobs } from "./with-s3.ts";

export const handler = apiFunction("revision", revision, storeOn({ blobs }));
