import { execution } from "../execution.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { blobs } from "./with-s3.ts";

export const handler = apiFunction("execution", execution, storeOn({ blobs }));
