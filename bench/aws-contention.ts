import { connect } from "../clients/sdk/index.ts";
import type { ApiResult } from "../functions/api/http.ts";
import { sampleEvent } from "../scripts/emulator/rig.ts";
import { withRig } from "./support/on-emulator.ts";
import { FULL_BATCH, requestsOf } from "./support/steps.ts";
import { median, seconds } from "./support/timing.ts";

const WRITES = 256;
const REQUESTS = 20;

/** Commits a second to one package, from separate instances, with 10 ms added to each storage call. */
export function awsContention(): Promise<void> {
  return withRig(async ({ instance, token, tap, url }) => {
    const sample = { ...sampleEvent("api-request"), headers: { authorization: `Bearer ${token}` } };
    let written = 0;
    async function write(writer: number, packageId: string): Promise<void> {
      const body = JSON.stringify({ schema: "bench.v1", identity: { packageId }, payload: written++ });
      const result = await instance("capture", writer).invoke<ApiResult>({ ...sample, body });
      if (result.statusCode !== 200) throw new Error(result.body);
    }
    for (let writer = 0; writer < 32; writer++) await write(writer, "warm-up");
    tap.delayMs = 10;
    for (const writers of [1, 32]) {
      tap.calls.length = 0;
      const run = async (_: unknown, writer: number): Promise<void> => {
        for (let n = 0; n < WRITES / writers; n++) await write(writer, `by-${writers}`);
      };
      const rate = WRITES / (await seconds(() => Promise.all(Array.from({ length: writers }, run))));
      const tries = tap.calls.filter(({ operation }) => operation === "TransactWriteItems").length / WRITES;
      console.log(
        `  ${writers} writing to one package: ${rate.toFixed(0)} commits/s, ${tries.toFixed(1)} transactions a commit, none refused`,
      );
    }
    const client = await connect({ url, token });
    async function stepsPerSecond(count: number, round: number): Promise<number> {
      const agent = requestsOf(client, `steps-${count}-${round}`, count);
      await agent.next();
      const taken = await seconds(async () => {
        for (let n = 0; n < REQUESTS; n++) await agent.next();
      });
      return (REQUESTS * count) / taken;
    }
    const [alone, together] = [[] as number[], [] as number[]];
    for (let round = 0; round < 5; round++) {
      alone.push(await stepsPerSecond(1, round));
      together.push(await stepsPerSecond(FULL_BATCH, round));
    }
    const [one, many] = [median(alone), median(together)];
    console.log(
      `  one agent: ${one.toFixed(0)} steps/s one by one, ${many.toFixed(0)} in batches of ${FULL_BATCH} (target 200); ${(many / one).toFixed(1)} times`,
    );
    await client.close();
  });
}
