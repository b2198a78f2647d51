import { hash, randomBytes, randomUUID } from "node:crypto";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { withServer } from "../../scripts/with-server.ts";
import { inScratchFolder } from "../../shared/storage/local/durable-files.ts";
import { seconds } from "./timing.ts";

export interface Load {
  agents: number;
  onePackage: boolean;
}

const WARM_UP_STEPS = 500;
const STEPS = 2000;

type Post = (path: string, body: object) => Promise<{ bundleHash: string; revisionHash: string }>;

function poster(url: string, agent: Agent): Post {
  return (path, body) =>
    new Promise((resolve, reject) => {
      const options = {
        method: "POST",
        agent,
        headers: { "content-type": "application/json" },
        signal: AbortSignal.timeout(30_000),
      };
      const sent = request(`${url}/api/v1${path}`, options, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        if (response.statusCode === 200) resolve(JSON.parse(text).data);
        else reject(new Error(text));
      });
      sent.on("error", reject).end(JSON.stringify(body));
    });
}

/** 2 KB that does not compress away. */
export function stepPayload(): object {
  return { output: randomBytes(1536).toString("base64") };
}

/** One agent. Each turn of the generator is a step of three requests: an artifact, an execution, a revision. */
async function* history(post: Post, packageId: string): AsyncGenerator<void> {
  let previous: { revisionHash: string; artifacts: object[] } | undefined;
  for (;;) {
    const { bundleHash } = await post("/artifacts", {
      schema: "bench.v1",
      identity: { packageId },
      payload: stepPayload(),
    });
    const [outputArtifacts, inputArtifacts, time] = [
      [{ bundleHash, role: "output" }],
      previous?.artifacts ?? [],
      new Date().toISOString(),
    ];
    if (previous) {
      const call = {
        provider: "bench",
        model: "none",
        promptHash: hash("sha256", bundleHash),
        parameters: { temperature: 0 },
        status: "success",
      };
      await post("/executions", {
        packageId,
        revisionHash: previous.revisionHash,
        inputArtifacts,
        outputArtifacts,
        startedAt: time,
        finishedAt: time,
        ...call,
      });
    }
    const metadata = { author: "bench", createdBy: "bench", message: "step", source: "ai", timestamp: time };
    const artifacts = [...inputArtifacts, ...outputArtifacts];
    const { revisionHash } = await post("/revisions", {
      packageId,
      parentRevisionHash: previous?.revisionHash,
      artifacts,
      metadata,
    });
    previous = { revisionHash, artifacts: outputArtifacts };
    yield;
  }
}

export async function stepsPerSecond(url: string, { agents, onePackage }: Load): Promise<number> {
  const [connections, shared] = [new Agent({ keepAlive: true }), randomUUID()];
  const histories = Array.from({ length: agents }, () =>
    history(poster(url, connections), onePackage ? shared : randomUUID()),
  );
  const take = (steps: number): Promise<unknown> => {
    let begun = 0;
    return Promise.all(
      histories.map(async (each) => {
        while (begun++ < steps) await each.next();
      }),
    );
  };
  await take(WARM_UP_STEPS);
  return STEPS / (await seconds(() => take(STEPS)).finally(() => connections.destroy()));
}

export function floorStepsPerSecond(load: Load): Promise<number> {
  return inScratchFolder((folder) =>
    withServer(["--import", "tsx", "bench/support/floor-server.ts", join(folder, "journal")], (url) =>
      stepsPerSecond(url, load),
    ),
  );
}
