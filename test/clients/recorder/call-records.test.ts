import { expect, it } from "vitest";
import { CallEncoder } from "../../../clients/recorder/call-records.ts";
import { Redactor } from "../../../shared/capture/redactor.ts";
import { awsEvent } from "../../support/stand-in.ts";

const json = (value, headers = {}) => ({
  headers: { "content-type": "application/json", ...headers },
  body: Buffer.from(JSON.stringify(value)),
});
const sse = (...events) => ({
  headers: { "content-type": "text/event-stream" },
  body: Buffer.from(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join("")),
});
const frames = (...all) => ({
  headers: { "content-type": "application/vnd.amazon.eventstream" },
  body: Buffer.concat(all),
});

function executionOf(answer, asked = {}) {
  const request = { upstream: "provider", method: "POST", path: "/", ...json({ model: "m" }), ...asked };
  const exchange = { request, response: { status: 200, ...answer }, sequence: 0, startedAt: "", finishedAt: "" };
  return new CallEncoder("p", new Redactor()).call(exchange).execution;
}

const ANTHROPIC = { input_tokens: 3, cache_read_input_tokens: 9000, cache_creation_input_tokens: 1, output_tokens: 1 };
const RESPONSES = { input_tokens: 9004, input_tokens_details: { cached_tokens: 9000 }, output_tokens: 9 };
const CHAT = { prompt_tokens: 9004, prompt_tokens_details: { cached_tokens: 9000 }, completion_tokens: 9 };
const BEDROCK = { inputTokens: 4, cacheReadInputTokens: 9000, outputTokens: 9 };
const GEMINI = {
  promptTokenCount: 9004,
  cachedContentTokenCount: 9000,
  candidatesTokenCount: 2,
  thoughtsTokenCount: 7,
};

it.each([
  ["OpenAI's chat", json({ usage: CHAT })],
  ["OpenAI's chat, streamed", sse({ usage: null }, { usage: CHAT })],
  ["a gateway that states both ways", json({ usage: { ...CHAT, cache_read_input_tokens: 9000 } })],
  ["Responses", json({ usage: RESPONSES })],
  [
    "Responses, streamed",
    sse(
      { type: "response.created", response: { usage: null } },
      { type: "response.completed", response: { usage: RESPONSES } },
    ),
  ],
  ["Anthropic", json({ type: "message", usage: { ...ANTHROPIC, output_tokens: 9 } })],
  [
    "Anthropic, streamed",
    sse(
      { type: "message_start", message: { usage: ANTHROPIC } },
      { type: "message_delta", usage: { input_tokens: 3, cache_read_input_tokens: null, output_tokens: 9 } },
    ),
  ],
  ["Bedrock", json({ usage: BEDROCK })],
  ["Bedrock, streamed", frames(awsEvent("metadata", { usage: BEDROCK }))],
  [
    "Bedrock's headers",
    json(
      {},
      {
        "x-amzn-bedrock-input-token-count": "4",
        "x-amzn-bedrock-cache-read-input-token-count": "9000",
        "x-amzn-bedrock-output-token-count": "9",
      },
    ),
  ],
  ["Gemini", json({ usageMetadata: GEMINI })],
  ["Gemini, streamed as a list", json([{ usageMetadata: { promptTokenCount: 1 } }, { usageMetadata: GEMINI }])],
])("counts cached tokens once for %s", (_, answer) => {
  expect(executionOf(answer)).toMatchObject({
    status: "success",
    parameters: { usage: { inputTokens: 9004, cachedTokens: 9000, outputTokens: 9 } },
  });
});

const DETAILS = { cached_tokens: 9000, cache_write_tokens: 1 };
const COMPACTED = {
  input_tokens: 1,
  output_tokens: 2,
  iterations: [
    { type: "compaction", ...ANTHROPIC, input_tokens: 2, output_tokens: 7 },
    { type: "message", input_tokens: 1, output_tokens: 2 },
    { type: "advisor_message", model: "another", input_tokens: 50, output_tokens: 50 },
  ],
};

it.each([
  ["OpenAI's chat", json({ usage: { ...CHAT, prompt_tokens_details: DETAILS } })],
  ["Responses", json({ usage: { ...RESPONSES, input_tokens_details: DETAILS } })],
  ["Anthropic, with a compaction", json({ type: "message", usage: COMPACTED })],
  [
    "Anthropic, with a compaction in a stream",
    sse(
      { type: "message_start", message: { usage: { input_tokens: 1 } } },
      { type: "message_delta", usage: COMPACTED },
    ),
  ],
])("counts what was written to a cache for %s", (_, answer) =>
  expect(executionOf(answer).parameters.usage).toEqual({
    inputTokens: 9004,
    cachedTokens: 9000,
    cacheWriteTokens: 1,
    outputTokens: 9,
  }),
);

it.each([
  ["OpenAI's chat", sse({ choices: [] }, { error: { message: "No" } })],
  ["Responses", sse({ type: "response.failed", response: { status: "failed", error: null } })],
  ["Responses' error event", sse({ type: "error", code: "server_error", message: "No" })],
  ["Anthropic", sse({ type: "error", error: { type: "overloaded_error" } })],
  ["Bedrock", frames(awsEvent("chunk", {}), awsEvent("throttlingException", { message: "No" }, "exception"))],
  ["Gemini", json([{ candidates: [] }, { error: { code: 503 } }])],
])("records an error in a stream of %s as a failure", (_, answer) =>
  expect(executionOf(answer).status).toBe("failure"),
);

it("takes no tool's answer, and no empty error, for a failure", () => {
  expect([
    executionOf(json({ error: "none found" }), { isTool: true }).status,
    executionOf(json({ status: "completed", error: null })).status,
  ]).toEqual(["success", "success"]);
});

it("finds the model in a form, or else in the answer", async () => {
  const form = new FormData();
  form.set("file", new Blob([Uint8Array.of(0xff, 0xfe)]), "model.wav");
  form.set("model", "whisper-1");
  const sent = new Response(form);
  const asked = {
    headers: { "content-type": sent.headers.get("content-type") },
    body: Buffer.from(await sent.arrayBuffer()),
  };
  expect([
    executionOf(json({}), asked).model,
    executionOf(json({ model: "default-1" }), json({ prompt: "a" })).model,
  ]).toEqual(["whisper-1", "default-1"]);
});
