import middy from "@middy/core";
import type { SQSBatchResponse, SQSEvent } from "aws-lambda";
import { captureInboxObject } from "../../shared/ledger/recording/inbox.ts";
import { INBOX_PREFIX } from "../../shared/storage/inbox.ts";
import { announcedObject, type DropHost, settleMessages } from "../api/events.ts";

/** Captures the objects that are put in the inbox. */
export function createIngest(host: DropHost): middy.MiddyfiedHandler<SQSEvent, SQSBatchResponse> {
  return middy<SQSEvent, SQSBatchResponse>().handler(({ Records }) =>
    settleMessages(host, Records, async (body) => {
      const object = await announcedObject(host, body, INBOX_PREFIX);
      const outcome = object && (await captureInboxObject(await host.store(), object));
      if (outcome && outcome !== "duplicate")
        host.measure(outcome === "captured" ? "InboxCaptured" : "InboxRefused", 1);
    }),
  );
}
