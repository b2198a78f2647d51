import middy from "@middy/core";
import type { SQSBatchResponse, SQSEvent } from "aws-lambda";
import { hasCode } from "../../shared/base/errors.ts";
import { anchorIfDue } from "../../shared/ledger/anchoring/anchor.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { OutOfTime, timedTurn } from "../../shared/ledger/core/turn.ts";
import type { ImportPosition } from "../../shared/ledger/import/import.ts";
import { importDropped } from "../../shared/ledger/jobs/dropped-imports.ts";
import { expireIfDue } from "../../shared/ledger/jobs/expiry-schedule.ts";
import { runJob } from "../../shared/ledger/jobs/job-runner.ts";
import { IMPORTS_PREFIX } from "../../shared/storage/inbox.ts";
import { announcedObject, type DropHost, type Later, settleMessages, TICK } from "../api/events.ts";

/** The rest of an invocation is for finishing the piece of work that is under way, and for saving. */
const WORKING_SHARE = 0.7;

/** A message is a job's id, the schedule's tick, or S3's word of a container under `imports/`. Unfinished work sends its message again. */
export function createWorker(host: DropHost & { later: Later }): middy.MiddyfiedHandler<SQSEvent, SQSBatchResponse> {
  async function takeJob(jobId: string, endsAt: number): Promise<void> {
    const againInSeconds = await runJob(await host.store(), jobId, { onFault: host.onFault, endsAt });
    if (againInSeconds !== undefined) await host.later(jobId, againInSeconds);
  }

  /** Such an import has no job, so its message carries its position. */
  async function takeDropped(body: string, endsAt: number): Promise<void> {
    const object = await announcedObject(host, body, IMPORTS_PREFIX);
    if (!object) return;
    const message: { position?: ImportPosition } = JSON.parse(body);
    const keep = async (position?: ImportPosition): Promise<void> => {
      message.position = position;
    };
    try {
      await importDropped(
        await host.store(),
        object,
        timedTurn({ report() {}, endsAt, position: message.position, keep }),
      );
    } catch (error) {
      if (!(error instanceof OutOfTime)) throw error;
      await host.later(JSON.stringify(message), 0);
    }
  }

  /** A failure is not tried again from the queue, since the next tick does that. */
  async function takeTick(): Promise<void> {
    await expireIfDue(await host.store()).catch(host.onFault);
    for (const trouble of await anchorIfDue(await host.store()).catch((error: unknown) => [asFailure(error)])) {
      host.onFault(trouble);
      if (hasCode(trouble, "ERR_HISTORY_DIVERGED", "ERR_STORE_DAMAGED")) host.measure("Forks", 1);
    }
  }

  // Answering early would leave the work frozen, to go on during some later invocation.
  return middy<SQSEvent, SQSBatchResponse>({ timeoutEarlyInMillis: 0 }).handler(({ Records }, context) => {
    const endsAt = Date.now() + context.getRemainingTimeInMillis() * WORKING_SHARE;
    return settleMessages(host, Records, (body) =>
      body === TICK ? takeTick() : (body.startsWith("{") ? takeDropped : takeJob)(body, endsAt),
    );
  });
}
