import { replay } from "../replay.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { keys } from "./with-kms.ts";
import { blobs } from "./with-s3.ts";

export const handler = apiFunction("replay", replay, storeOn({ blobs, keys }));
