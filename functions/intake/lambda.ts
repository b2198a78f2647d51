import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { blobs } from "../aws/with-s3.ts";
import { intake } from "./operations.ts";

export const handler = apiFunction("intake", intake, storeOn({ blobs }));
