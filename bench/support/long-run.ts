import { recordRun } from "../../clients/sdk/index.ts";

export const STEPS = 10_000;

export async function recordSteps(data: string): Promise<void> {
  process.env.THREADSEAL_OUTBOX = `${data}-outbox`;
  const run = await recordRun({ data, packageId: "p" });
  const step = run.step("think", (n: number) => ({
    n,
    words: Array.from({ length: 20 }, () => crypto.randomUUID()).join(" "),
  }));
  for (let n = 0; n < STEPS; n++) await step(n);
  await run.close();
}
