// What the functions that take events, rather than requests, share.
import type { SQSBatchResponse, SQSRecord } from "aws-lambda";
import { mapBounded } from "../shared/base/async.ts";
import type { Store } from "../shared/ledger/store.ts";

export interface EventHost {
  store(): Promise<Store>;
  /** Logs and counts a failure of the store. */
  onFault(error: unknown): void;
  measure(metric: "SealLag" | "InboxCaptured" | "InboxRefused", value: number): void;
}

/** Handles each message by itself. One that throws, or that gives false, comes again, and at last goes to the dead letters. */
export async function settleMessages(
  host: EventHost,
  records: readonly SQSRecord[],
  handle: (body: string) => Promise<unknown>,
): Promise<SQSBatchResponse> {
  const failures = await mapBounded(records, 10, async ({ messageId, body }) => {
    try {
      if ((await handle(body)) !== false) return [];
    } catch (error) {
      host.onFault(error);
    }
    return [{ itemIdentifier: messageId }];
  });
  return { batchItemFailures: failures.flat() };
}
