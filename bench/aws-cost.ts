import { randomUUID } from "node:crypto";
import { type Client, connect, type Reference } from "../clients/sdk/index.ts";
import { queueEvent, type Rig, streamEvent } from "../scripts/emulator/rig.ts";
import { roundTripsInSequence } from "../scripts/emulator/tap.ts";
import { sleep } from "../shared/base/async.ts";
import { defined } from "../shared/base/errors.ts";
import { sha256Hex } from "../shared/base/platform.ts";
import { stepPayload } from "./support/agents.ts";
import { withRig } from "./support/on-emulator.ts";
import { PRICES, type Usage, usageOf } from "./support/prices.ts";

const STEPS = 48;
const ENTRIES_PER_STEP = 4;

// An emulator cannot measure these. They are for 512 MB functions.
const ASSUMED_REQUEST_SECONDS = 0.05;
const ASSUMED_SEALER_SECONDS = 0.15;
/** The gateway's access log and Lambda's own lines. */
const ASSUMED_PLATFORM_LOG_KB = 0.6;

/** Each turn commits a step as one batch: a 2 KB artifact, an execution, a revision and a branch move. */
async function* batchedSteps(client: Client, packageId: string): AsyncGenerator<void> {
  let previous: { revisionHash: string; inputs: Reference[] } | undefined;
  for (;;) {
    const [time, output, inputs] = [new Date().toISOString(), { artifact: 0, role: "output" }, previous?.inputs ?? []];
    const metadata = { author: "agent", createdBy: "bench", message: "step", source: "ai" as const, timestamp: time };
    const call = {
      provider: "bench",
      model: "none",
      promptHash: sha256Hex(time),
      parameters: { temperature: 0 },
      status: "success" as const,
    };
    const { artifacts, revision } = await client.commitBatch(
      {
        packageId,
        artifacts: [{ schema: "bench.v1", payload: stepPayload() }],
        execution: { ...call, inputArtifacts: inputs, outputArtifacts: [output], startedAt: time, finishedAt: time },
        revision: { parentRevisionHash: previous?.revisionHash, artifacts: [...inputs, output], metadata },
        branch: { name: "main" },
      },
      { idempotencyKey: randomUUID() },
    );
    previous = {
      revisionHash: defined(revision).revisionHash,
      inputs: [{ bundleHash: defined(artifacts[0]).bundleHash, role: "input" }],
    };
    yield;
  }
}

/** Takes steps at a pace, and feeds the sealer as the stream and its queue would. Returns the sealer's invocations. */
async function runAgent(
  rig: Rig,
  client: Client,
  packageId: string,
  { steps, stepMs, stepsPerWindow }: Record<"steps" | "stepMs" | "stepsPerWindow", number>,
): Promise<number> {
  const [agent, start] = [batchedSteps(client, packageId), performance.now()];
  let invocations = 0;
  for (let step = 1; step <= steps; step++) {
    await agent.next();
    await sleep(start + step * stepMs - performance.now());
    const events = (await rig.receive("THREADSEAL_SEAL_QUEUE")).map((body) => queueEvent("seal-queue", body));
    if (step % stepsPerWindow === 0) events.push(streamEvent([[packageId, (step - 1) * ENTRIES_PER_STEP]]));
    for (const event of events) await rig.instance("sealer").invoke(event);
    invocations += events.length;
  }
  return invocations;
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

/** Counts the AWS requests of an agent that takes one step a second, on the emulator, and prices them. */
export function awsCost(): Promise<void> {
  return withRig(async (rig) => {
    const client = await connect({ url: rig.url, token: rig.token });
    const interval = Number(rig.settings.THREADSEAL_SEAL_SECONDS);
    const logBytes = (): number => rig.instance("execution").log.length + rig.instance("sealer").log.length;
    await countRoundTrips(rig, client);
    await runAgent(rig, client, "warm-up", { steps: 1, stepMs: 0, stepsPerWindow: 1 });

    rig.tap.calls.length = 0;
    const logged = logBytes();
    const sealerRuns = await runAgent(rig, client, "agents/one", {
      steps: STEPS,
      stepMs: 1000,
      stepsPerWindow: interval,
    });
    const totals = new Map<Usage[0], number>();
    const usage: Usage[] = [
      ...rig.tap.calls.flatMap(usageOf),
      ["API Gateway requests", STEPS],
      ["Lambda requests", STEPS + sealerRuns],
      ["Lambda GB-seconds", 0.5 * (STEPS * ASSUMED_REQUEST_SECONDS + sealerRuns * ASSUMED_SEALER_SECONDS)],
      ["Log kilobytes", (logBytes() - logged) / 1000 + (STEPS + sealerRuns) * ASSUMED_PLATFORM_LOG_KB],
    ];
    for (const [item, amount] of usage) totals.set(item, (totals.get(item) ?? 0) + amount / STEPS);
    for (const [item, amount] of totals)
      console.log(`  ${item}: ${amount.toFixed(3)} a step, $${(amount * PRICES[item]).toFixed(2)}`);
    const total = [...totals].reduce((sum, [item, amount]) => sum + amount * PRICES[item], 0);
    console.log(`  a million batched steps: $${total.toFixed(2)}, target $20`);

    rig.tap.calls.length = 0;
    const start = performance.now();
    await runAgent(rig, client, "busy", { steps: 200, stepMs: 50, stepsPerWindow: 1 });
    const signatures = rig.tap.calls.filter(({ operation }) => operation === "Sign").length;
    console.log(
      `  a busy package, 200 stream batches: ${signatures} signatures in ${Math.ceil((performance.now() - start) / 1000 / interval)} intervals`,
    );
    await client.close();
  });
}
