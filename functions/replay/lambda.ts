import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { keys } from "../aws/with-kms.ts";
import { blobs } from "../aws/with-s3.ts";
import { replay } from "./operations.ts";

export const handler = apiFunction("replay", replay, storeOn({ blobs, keys }));
