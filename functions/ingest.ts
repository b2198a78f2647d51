import middy from "@middy/core";
import type { S3ObjectCreatedNotificationEvent, SQSBatchResponse, SQSEvent } from "aws-lambda";
import { captureInboxObject } from "../shared/ledger/inbox.ts";
import { INBOX_PREFIX, type InboxObject } from "../shared/storage/inbox.ts";
import { type EventHost, settleMessages } from "./events.ts";

export interface IngestHost extends EventHost {
  inboxObject(key: string, versionId: string | undefined): Promise<InboxObject>;
}

/** Captures the objects that S3 announces through EventBridge and a queue. */
export function createIngest(host: IngestHost): middy.MiddyfiedHandler<SQSEvent, SQSBatchResponse> {
  return middy<SQSEvent, SQSBatchResponse>().handler(({ Records }) =>
    settleMessages(host, Records, async (body) => {
      const { detail }: Partial<S3ObjectCreatedNotificationEvent> = JSON.parse(body);
      const { key = "", size, "version-id": versionId } = detail?.object ?? {};
      // The console makes an empty object for each folder.
      if (!key.startsWith(INBOX_PREFIX) || (key.endsWith("/") && size === 0)) return;
      const outcome = await captureInboxObject(await host.store(), await host.inboxObject(key, versionId));
      if (outcome !== "duplicate") host.measure(outcome === "captured" ? "InboxCaptured" : "InboxRefused", 1);
    }),
  );
}
