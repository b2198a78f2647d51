import { createHash } from "node:crypto";
import { connect } from "threadseal";

const client = await connect();
const prompt = "Name a city on a fjord.";
const startedAt = new Date().toISOString();
const answer = { city: "Bergen" }; // Call your model here.
const finishedAt = new Date().toISOString();

const input = { artifact: 0, role: "prompt" };
const output = { artifact: 1, role: "answer" };
const { execution } = await client.commitBatch({
  packageId: "trip",
  artifacts: [
    { schema: "prompt.v1", payload: prompt },
    { schema: "answer.v1", payload: answer },
  ],
  revision: {
    artifacts: [input, output],
    metadata: { author: "planner", createdBy: "example", message: "Pick a city", source: "ai", timestamp: finishedAt },
  },
  execution: {
    provider: "example",
    model: "none",
    promptHash: createHash("sha256").update(prompt).digest("hex"),
    parameters: { temperature: 0 },
    inputArtifacts: [input],
    outputArtifacts: [output],
    status: "success",
    startedAt,
    finishedAt,
  },
});

if (execution) console.log(await client.replayExecution(execution.executionId));
await client.close();
