import { lastItem } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { startJob } from "./jobs.ts";

const SCHEDULE: Caller = { name: "retention", scope: "admin", prefixes: [""] };

/** Starts the hour's sweep, if the store has any rule. All who ask within one hour share one job. */
export async function expireIfDue(store: Store): Promise<void> {
  if (await lastItem(store.table, partition.retentionRules))
    await startJob(store, SCHEDULE, { kind: "expiry" }, store.now().slice(0, 13));
}
