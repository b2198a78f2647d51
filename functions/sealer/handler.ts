import middy from "@middy/core";
import type { DynamoDBRecord, SQSBatchResponse, SQSRecord } from "aws-lambda";
import { mapBounded, sleep } from "../../shared/base/async.ts";
import { partition } from "../../shared/ledger/core/layout.ts";
import { sealWhenDue } from "../../shared/ledger/sealing/seal-schedule.ts";
import { type EventHost, type Later, settleMessages } from "../api/events.ts";

/** An entry that awaits its seal. `since` is when it was written, in milliseconds. */
interface Unsealed {
  packageId: string;
  index: number;
  since: number;
}

export interface SealerHost extends EventHost {
  intervalSeconds: number;
  later: Later;
}

/** A batch often comes a moment before its package is due. Waiting that out beats a whole second in the queue. */
const SHORT_WAIT_MS = 300;

type SealerEvent = { Records: DynamoDBRecord[] } | { Records: SQSRecord[] };

/**
 * Seals behind the table's stream. A package that is not yet due, or that fails, moves to a queue of
 * its own messages, so that it never holds up the stream and the other packages on it.
 */
export function createSealer(host: SealerHost): middy.MiddyfiedHandler<SealerEvent, SQSBatchResponse> {
  async function attend(unsealed: Unsealed): Promise<void> {
    const attempt = async () =>
      sealWhenDue(await host.store(), unsealed.packageId, unsealed.index, host.intervalSeconds * 1000);
    let outcome = await attempt();
    if (outcome.state === "early" && outcome.waitMs <= SHORT_WAIT_MS)
      outcome = await sleep(outcome.waitMs + 1).then(attempt);
    if (outcome.state === "early") await host.later(JSON.stringify(unsealed), Math.ceil(outcome.waitMs / 1000));
    if (outcome.state === "sealed") host.measure("SealLag", (Date.now() - unsealed.since) / 1000);
  }

  return middy<SealerEvent, SQSBatchResponse>().handler(async ({ Records }) => {
    if (Records[0]?.eventSource === "aws:sqs")
      return settleMessages(host, Records as SQSRecord[], (body) => attend(JSON.parse(body)));
    await mapBounded(unsealedIn(Records as DynamoDBRecord[]), 32, (unsealed) =>
      attend(unsealed).catch((error: unknown) => {
        host.onFault(error);
        return host.later(JSON.stringify(unsealed), host.intervalSeconds);
      }),
    );
    return { batchItemFailures: [] };
  });
}

/** For each package, its newest commit and the time of its oldest. */
function unsealedIn(records: readonly DynamoDBRecord[]): Unsealed[] {
  const prefix = partition.log("");
  const packages = new Map<string, Unsealed>();
  for (const { eventName, dynamodb } of records) {
    const pk = dynamodb?.Keys?.pk?.S ?? "";
    if (eventName !== "INSERT" || !pk.startsWith(prefix)) continue;
    const [index, since] = [Number(dynamodb?.Keys?.sk?.S), (dynamodb?.ApproximateCreationDateTime ?? 0) * 1000];
    const earlier = packages.get(pk) ?? { index, since };
    packages.set(pk, {
      packageId: pk.slice(prefix.length),
      index: Math.max(index, earlier.index),
      since: Math.min(since, earlier.since),
    });
  }
  return [...packages.values()];
}
