// LangGraph's own suite for checkpointers.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { ThreadsealSaver } from "../../../clients/langgraph/index.ts";
import { connect } from "../../../clients/sdk/connect.ts";

// It takes these from the global scope.
for (const [name, value] of Object.entries({ describe, it, expect, beforeAll, afterAll, beforeEach, afterEach }))
  vi.stubGlobal(name, value);
const { validate, deltaChannelHistoryTests } = await import("@langchain/langgraph-checkpoint-validation");

const data = mkdtempSync(join(tmpdir(), "threadseal-test-"));
const client = await connect({ data });
afterAll(async () => {
  vi.unstubAllGlobals();
  await client.close();
  rmSync(data, { recursive: true });
});

const initializer = {
  checkpointerName: "ThreadsealSaver",
  createCheckpointer: () => new ThreadsealSaver(client, crypto.randomUUID()),
};
validate(initializer);
deltaChannelHistoryTests(initializer);
