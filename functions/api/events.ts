// What the functions that take events, rather than requests, share.

import type { S3ObjectCreatedNotificationEvent, SQSBatchResponse, SQSRecord } from "aws-lambda";
import { mapBounded } from "../../shared/base/async.ts";
import type { Store } from "../../shared/ledger/core/store.ts";
import type { InboxObject } from "../../shared/storage/inbox.ts";

export interface EventHost {
  store(): Promise<Store>;
  /** Logs and counts a failure of the store. */
  onFault(error: unknown): void;
  measure(metric: "SealLag" | "InboxCaptured" | "InboxRefused" | "Forks", value: number): void;
}

/** The message with which a schedule wakes the worker. */
export const TICK = '{"tick":true}';

/** Brings a message back to this function after a delay, with retries and a dead-letter queue. */
export type Later = (message: string, delaySeconds: number) => Promise<void>;

/** Handles each message by itself. One that throws comes again, and at last goes to the dead letters. */
export async function settleMessages(
  host: EventHost,
  records: readonly SQSRecord[],
  handle: (body: string) => Promise<unknown>,
): Promise<SQSBatchResponse> {
  const failures = await mapBounded(records, 10, async ({ messageId, body }) => {
    try {
      await handle(body);
      return [];
    } catch (error) {
      host.onFault(error);
    }
    return [{ itemIdentifier: messageId }];
  });
  return { batchItemFailures: failures.flat() };
}

export interface DropHost extends EventHost {
  droppedObject(key: string, versionId: string | undefined): Promise<InboxObject>;
}

/** The object under `prefix` that S3 announces through EventBridge; undefined for any other message. */
export function announcedObject(host: DropHost, body: string, prefix: string): Promise<InboxObject> | undefined {
  const { detail }: Partial<S3ObjectCreatedNotificationEvent> = JSON.parse(body);
  const { key = "", size, "version-id": versionId } = detail?.object ?? {};
  // The console makes an empty object for each folder.
  return key.startsWith(prefix) && !(key.endsWith("/") && size === 0) ? host.droppedObject(key, versionId) : undefined;
}
