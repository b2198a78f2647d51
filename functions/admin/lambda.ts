import { apiFunction } from "../aws/api-function.ts";
import { storeOn } from "../aws/storage.ts";
import { keys } from "../aws/with-kms.ts";
import { admin } from "./operations.ts";

export const handler = apiFunction("admin", admin, storeOn({ keys }));
