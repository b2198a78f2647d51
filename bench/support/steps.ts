import { randomUUID } from "node:crypto";
import type { BatchResult, Client, Reference } from "../../clients/sdk/index.ts";
import { defined } from "../../shared/base/errors.ts";
import { LIMITS } from "../../shared/base/limits.ts";
import { sha256Hex } from "../../shared/base/platform.ts";
import { stepPayload } from "./agents.ts";

/** A step here weighs 5. */
export const FULL_BATCH = Math.floor(LIMITS.stepsWeight / 5);

/** Each turn is one request of `count` steps and a branch move. A step is a 2 KB artifact, an execution and a revision. */
export async function* requestsOf(client: Client, packageId: string, count: number): AsyncGenerator<void> {
  const [branch, output] = [{ name: "main" }, { artifact: 0, role: "output" }];
  let parent: string | undefined;
  let input: string | undefined;
  for (;;) {
    const time = new Date().toISOString();
    const inputs: Reference[] = input ? [{ bundleHash: input, role: "input" }] : [];
    const metadata = { author: "agent", createdBy: "bench", message: "step", source: "ai" as const, timestamp: time };
    const call = { provider: "bench", model: "none", parameters: { temperature: 0 }, status: "success" as const };
    const steps = Array.from({ length: count }, (_, i) => ({
      artifacts: [{ schema: "bench.v1", payload: stepPayload() }],
      execution: {
        ...call,
        promptHash: sha256Hex(randomUUID()),
        inputArtifacts: inputs,
        outputArtifacts: [output],
        startedAt: time,
        finishedAt: time,
      },
      revision: { parentRevisionHash: i === 0 ? parent : undefined, artifacts: [...inputs, output], metadata },
    }));
    const last: BatchResult =
      count === 1
        ? await client.commitBatch({ ...steps[0], packageId, branch })
        : defined((await client.commitSteps({ packageId, steps, branch })).steps.at(-1));
    [parent, input] = [last.revision?.revisionHash, last.artifacts[0]?.bundleHash];
    yield;
  }
}
