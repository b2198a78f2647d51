import { admin } from "../admin.ts";
import { apiFunction } from "./api-function.ts";
import { storeOn } from "./storage.ts";
import { keys } from "./with-kms.ts";

export const handler = apiFunction("admin", admin, storeOn({ keys }));
