import { kmsKeys } from "../../shared/storage/aws/kms-keys.ts";
import { setting } from "./settings.ts";

export const keys = kmsKeys(setting("THREADSEAL_KEY"), JSON.parse(setting("THREADSEAL_EARLIER_KEYS")));
