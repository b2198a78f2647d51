import { type Client, connect, type Reference } from "../clients/sdk/index.ts";
import { queueEvent, type Rig, streamEvent } from "../scripts/emulator/rig.ts";
import { roundTripsInSequence } from "../scripts/emulator/tap.ts";
import { sleep } from "../shared/base/async.ts";
import { withRig } from "./support/on-emulator.ts";
import { PRICES, type Usage, usageOf } from "./support/prices.ts";
import { FULL_BATCH, requestsOf } from "./support/steps.ts";

// An emulator cannot measure these. They are for 512 MB functions.
const ASSUMED_REQUEST_SECONDS = 0.05;
const ASSUMED_FULL_REQUEST_SECONDS = 0.3;
const ASSUMED_SEALER_SECONDS = 0.15;
/** The gateway's access log and Lambda's own lines. */
const ASSUMED_PLATFORM_LOG_KB = 0.6;

interface Pace {
  requests: number;
  stepsEach: number;
  everyMs: number;
  /** How many requests the stream brings to the sealer together. */
  inWindow: number;
}

/** Takes steps at a pace, and feeds the sealer as the stream and its queue would. Returns the sealer's invocations. */
async function runAgent(
  rig: Rig,
  client: Client,
  packageId: string,
  { requests, stepsEach, everyMs, inWindow }: Pace,
): Promise<number> {
  const [agent, start] = [requestsOf(client, packageId, stepsEach), performance.now()];
  let invocations = 0;
  for (let sent = 1; sent <= requests; sent++) {
    await agent.next();
    await sleep(start + sent * everyMs - performance.now());
    const events = (await rig.receive("THREADSEAL_SEAL_QUEUE")).map((body) => queueEvent("seal-queue", body));
    if (sent % inWindow === 0) events.push(streamEvent([[packageId, (sent - 1) * (3 * stepsEach + 1)]]));
    for (const event of events) await rig.instance("sealer").invoke(event);
    invocations += events.length;
  }
  return invocations;
}

async function price(rig: Rig, client: Client, name: string, pace: Pace): Promise<void> {
  const logBytes = (): number => rig.instance("execution").log.length + rig.instance("sealer").log.length;
  const [logged, { requests, stepsEach }] = [logBytes(), pace];
  rig.tap.calls.length = 0;
  const sealerRuns = await runAgent(rig, client, `agents/${pace.everyMs}-${stepsEach}`, pace);
  const requestSeconds = stepsEach === 1 ? ASSUMED_REQUEST_SECONDS : ASSUMED_FULL_REQUEST_SECONDS;
  const usage: Usage[] = [
    ...rig.tap.calls.flatMap(usageOf),
    ["API Gateway requests", requests],
    ["Lambda requests", requests + sealerRuns],
    ["Lambda GB-seconds", 0.5 * (requests * requestSeconds + sealerRuns * ASSUMED_SEALER_SECONDS)],
    ["Log kilobytes", (logBytes() - logged) / 1000 + (requests + sealerRuns) * ASSUMED_PLATFORM_LOG_KB],
  ];
  const totals = new Map<Usage[0], number>();
  for (const [item, amount] of usage) totals.set(item, (totals.get(item) ?? 0) + amount / (requests * stepsEach));
  const total = [...totals].reduce((sum, [item, amount]) => sum + amount * PRICES[item], 0);
  console.log(`  a million steps, ${name}: $${total.toFixed(2)}`);
  for (const [item, amount] of totals)
    console.log(`    ${item}: ${amount.toFixed(3)} a step, $${(amount * PRICES[item]).toFixed(2)}`);
}

async function countRoundTrips({ tap }: Rig, client: Client): Promise<void> {
  const artifacts: Reference[] = [];
  for (let payload = 0; payload < 100; payload++) {
    artifacts.push({
      role: "data",
      bundleHash: (await client.captureArtifact({ schema: "s", identity: { packageId: "wide" }, payload })).bundleHash,
    });
  }
  const metadata = {
    author: "a",
    createdBy: "a",
    message: "m",
    source: "ai" as const,
    timestamp: new Date().toISOString(),
  };
  await client.listPackages();
  tap.delayMs = 200;
  for (const count of [1, 100]) {
    tap.calls.length = 0;
    await client.createRevision({ packageId: "wide", artifacts: artifacts.slice(0, count), metadata });
    console.log(
      `  a revision that names ${count}: ${tap.calls.length} requests, ${roundTripsInSequence(tap.calls)} in sequence, target 3`,
    );
  }
  tap.delayMs = 0;
}

/** Counts the AWS requests of an agent at three paces, on the emulator, and prices them. */
export function awsCost(): Promise<void> {
  return withRig(async (rig) => {
    const client = await connect({ url: rig.url, token: rig.token });
    const inWindow = Number(rig.settings.THREADSEAL_SEAL_SECONDS);
    await countRoundTrips(rig, client);
    await runAgent(rig, client, "warm-up", { requests: 1, stepsEach: 1, everyMs: 0, inWindow: 1 });
    await price(rig, client, "one every ten seconds", { requests: 12, stepsEach: 1, everyMs: 10_000, inWindow: 1 });
    await price(rig, client, "one a second (target $20)", { requests: 48, stepsEach: 1, everyMs: 1000, inWindow });
    await price(rig, client, "a full batch a second (target $12)", {
      requests: 48,
      stepsEach: FULL_BATCH,
      everyMs: 1000,
      inWindow,
    });

    rig.tap.calls.length = 0;
    const start = performance.now();
    await runAgent(rig, client, "busy", { requests: 200, stepsEach: 1, everyMs: 50, inWindow: 1 });
    const signatures = rig.tap.calls.filter(({ operation }) => operation === "Sign").length;
    console.log(
      `  a busy package, 200 stream batches: ${signatures} signatures in ${Math.ceil((performance.now() - start) / 1000 / inWindow)} intervals`,
    );
    await client.close();
  });
}
