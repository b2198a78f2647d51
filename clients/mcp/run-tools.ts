import * as z from "zod";
import { idOf, packageId, tool } from "./tool.ts";

const limit = z.int().min(1).max(500).default(20);

async function first<Item>(items: AsyncIterable<Item>, most: number): Promise<Item[]> {
  const taken: Item[] = [];
  for await (const item of items) if (taken.push(item) === most) break;
  return taken;
}

export const runTools = {
  runs: tool({
    description: "List recorded runs, newest first, with their outcome, tokens, and cost by model and day.",
    input: { packageId: packageId.optional(), limit },
    run: async ({ packageId, limit }, client) => ({ runs: await first(client.runs.list({ packageId }), limit) }),
  }),
  show_run: tool({
    description: "Read a run as conversations: each model and tool call, what it said, and any error.",
    input: { packageId, name: z.string().describe("From runs") },
    run: ({ packageId, name }, client) => client.runs.get(packageId, name),
  }),
  show_call: tool({
    description: "Read one call's whole prompt and its answer as messages.",
    input: { executionId: z.string().describe("Its id, or the start of it") },
    run: async ({ executionId }, client) => client.runs.getCall(await idOf(client, executionId, "execution")),
  }),
  diff_runs: tool({
    description: "Compare the messages of two runs, from their first difference.",
    input: { packageId, from: z.string(), to: z.string() },
    run: ({ packageId, from, to }, client) => client.runs.diff(packageId, from, to),
  }),
  search_runs: tool({
    description: "Find the recorded calls that say a text, in any letter case.",
    input: { text: z.string(), packageId: packageId.optional(), limit },
    run: async ({ text, packageId, limit }, client) => ({
      matches: await first(client.runs.search(text, { packageId }), limit),
    }),
  }),
};
