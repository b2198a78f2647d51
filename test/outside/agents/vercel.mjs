// One question to an agent with one tool, on the provider that the argument names.
import { anthropic } from "@ai-sdk/anthropic";
import { openai } from "@ai-sdk/openai";
import { generateText, stepCountIs, tool } from "ai";
import { z } from "zod";

const { text } = await generateText({
  model: process.argv[2] === "anthropic" ? anthropic("claude-sonnet-4-5") : openai("gpt-4o"),
  tools: { weather: tool({ inputSchema: z.object({ city: z.string() }), execute: ({ city }) => `Sleet in ${city}` }) },
  stopWhen: stepCountIs(3),
  prompt: "Do I need a coat?",
});
console.log(text);
