import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { blobs } from "../aws/with-s3.ts";
import { execution } from "./operations.ts";

export const handler = apiFunction("execution", execution, storeOn({ blobs }));
