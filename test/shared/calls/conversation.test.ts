import { expect, it } from "vitest";
import { answerOf, promptOf, toolsOf } from "../../../shared/calls/conversation.ts";
import { eventsIn } from "../../../shared/calls/events.ts";
import { errorInResult } from "../../../shared/runs/text.ts";
import { awsEvent } from "../../support/stand-in.ts";

const sse = (...events) =>
  eventsIn(
    Buffer.from(
      `: ping\n\n${events.map((event) => `data: ${JSON.stringify(event)}\r\n\r\n`).join("")}data: [DONE]\n\n`,
    ),
    "text/event-stream",
  );
const ANSWER = [
  {
    role: "assistant",
    parts: [
      { kind: "text", text: "Hé there" },
      { kind: "call", name: "find", input: { city: "Oslo" } },
    ],
  },
];

it.each([
  [
    "OpenAI's chat",
    sse(
      ...[
        { content: "Hé" },
        { content: " there" },
        { tool_calls: [{ index: 0, function: { name: "find", arguments: '{"city"' } }] },
        { tool_calls: [{ index: 0, function: { arguments: ':"Oslo"}' } }] },
      ].map((delta) => ({ choices: [{ index: 0, delta }] })),
    ),
  ],
  [
    "OpenAI's responses",
    sse(
      { type: "response.output_text.delta", delta: "Hé" },
      {
        type: "response.completed",
        response: {
          output: [
            { type: "message", content: [{ type: "output_text", text: "Hé there" }] },
            { type: "function_call", name: "find", arguments: '{"city":"Oslo"}' },
          ],
        },
      },
    ),
  ],
  [
    "Anthropic",
    sse(
      { type: "message_start", message: { content: [] } },
      { index: 0, delta: { text: "Hé" } },
      { index: 0, delta: { text: " there" } },
      { index: 1, content_block: { type: "tool_use", name: "find" } },
      { index: 1, delta: { partial_json: '{"city"' } },
      { index: 1, delta: { partial_json: ':"Oslo"}' } },
    ),
  ],
  [
    "Bedrock",
    eventsIn(
      Buffer.concat(
        [
          { contentBlockIndex: 0, delta: { text: "Hé there" } },
          { contentBlockIndex: 1, start: { toolUse: { name: "find" } } },
          { contentBlockIndex: 1, delta: { toolUse: { input: '{"city":"Oslo"}' } } },
        ].map((event) => awsEvent("e", event)),
      ),
      "application/vnd.amazon.eventstream",
    ),
  ],
])("puts a streamed answer of %s together", (_, events) => expect(answerOf(events)).toEqual(ANSWER));

it.each([
  {
    system: "Be brief",
    messages: [
      {
        role: "assistant",
        content: [
          { type: "text", text: "Hé there" },
          { type: "tool_use", name: "find", input: { city: "Oslo" } },
        ],
      },
      { role: "user", content: [{ type: "tool_result", content: "4" }] },
    ],
  },
  {
    system: [{ text: "Be brief" }],
    messages: [
      { role: "assistant", content: [{ text: "Hé there" }, { toolUse: { name: "find", input: { city: "Oslo" } } }] },
      { role: "user", content: [{ toolResult: { content: [{ text: "4" }] } }] },
    ],
  },
])("reads a prompt with a tool's call and result (%#)", (body) => {
  const text = (words) => [{ kind: "text", text: words }];
  expect(promptOf(body)).toEqual([
    { role: "system", parts: text("Be brief") },
    ...ANSWER,
    { role: "tool", parts: [{ kind: "result", parts: text("4") }] },
  ]);
});

const partsIn = (events) => answerOf(events).flatMap(({ parts }) => parts);
const chatDeltas = (...deltas) => deltas.map((delta) => ({ choices: [{ index: 0, delta }] }));

it("reads Gemini's prompt, its tools, and an answer that came as events or as one list", () => {
  const call = { functionCall: { name: "find", args: { city: "Oslo" } }, thoughtSignature: "AAAA" };
  const body = {
    systemInstruction: { parts: [{ text: "Be brief" }] },
    contents: [
      { role: "model", parts: [{ text: "Hé there" }, call] },
      { parts: [{ function_response: { name: "find", response: { celsius: 4 } } }] },
    ],
    tools: [{ functionDeclarations: [{ name: "find" }] }, { googleSearch: {} }],
  };
  expect([promptOf(body), toolsOf(body)]).toEqual([
    [
      { role: "system", parts: [{ kind: "text", text: "Be brief" }] },
      ...ANSWER,
      { role: "tool", parts: [{ kind: "result", id: "find", parts: [{ kind: "other", value: { celsius: 4 } }] }] },
    ],
    ["find", "googleSearch"],
  ]);
  const events = [[{ text: "Hé" }], [{ text: " there" }, call]].map((parts) => ({
    candidates: [{ content: { role: "model", parts }, finishReason: "STOP" }],
  }));
  expect([answerOf(events), answerOf([events])]).toEqual([ANSWER, ANSWER]);
});

it("reads the calls of Responses' built-in tools as calls, and sees that one failed", () => {
  const operation = { type: "delete_file", path: "a.txt" };
  const turns = promptOf({
    input: [
      { type: "web_search_call", id: "w", status: "completed", action: { query: "Oslo" } },
      { type: "apply_patch_call", id: "item", call_id: "c", status: "completed", operation },
      { type: "apply_patch_call_output", call_id: "c", status: "failed", output: "No such file" },
    ],
  });
  expect(turns).toEqual([
    { role: "assistant", parts: [{ kind: "call", id: "w", name: "web_search", input: { action: { query: "Oslo" } } }] },
    { role: "assistant", parts: [{ kind: "call", id: "c", name: "apply_patch", input: { operation } }] },
    {
      role: "tool",
      parts: [
        { kind: "result", id: "c", parts: [{ kind: "text", text: "No such file" }] },
        { kind: "other", value: { status: "failed" } },
      ],
    },
  ]);
  const [result, ...beside] = turns[2].parts;
  expect(errorInResult(result, beside)).toBe("No such file");
  expect(errorInResult({ kind: "result", parts: beside }, [])).toBeUndefined();
});

it("keeps apart two calls that share an index, and together one whose pieces each have an id", () => {
  const piece = (id, name, text) => ({ tool_calls: [{ index: 0, id, function: { name, arguments: text } }] });
  expect(
    partsIn(chatDeltas(piece("a", "read", '{"n"'), piece("x", undefined, ":1}"), piece("b", "delete", '{"n":2}'))),
  ).toEqual([
    { kind: "call", id: "a", name: "read", input: { n: 1 } },
    { kind: "call", id: "b", name: "delete", input: { n: 2 } },
  ]);
});

it.each([
  ["a refusal", [{ choices: [{ message: { role: "assistant", content: null, refusal: "NEEDLE" } }] }]],
  ["a streamed refusal", chatDeltas({ refusal: "NEE" }, { refusal: "DLE" })],
  ["a spoken answer", [{ choices: [{ message: { role: "assistant", audio: { transcript: "NEEDLE" } } }] }]],
  ["a field that is new", chatDeltas({ content: "a", brand_new: "NEEDLE" })],
  ["a citation", [{ type: "message", content: [{ type: "text", text: "a", citations: [{ cited_text: "NEEDLE" }] }] }]],
  ["a streamed citation", [{ index: 0, delta: { type: "citations_delta", citation: { cited_text: "NEEDLE" } } }]],
  [
    "a server tool's result",
    [{ index: 0, content_block: { type: "web_search_tool_result", content: [{ url: "NEEDLE" }] } }],
  ],
  ["a reasoning summary", [{ output: [{ type: "reasoning", summary: [{ text: "NEEDLE" }] }] }]],
  [
    "a hosted tool in a stream that was cut",
    [{ type: "response.output_item.done", item: { type: "web_search_call", action: { query: "NEEDLE" } } }],
  ],
  ["Bedrock's citation", [{ contentBlockIndex: 0, delta: { citation: { title: "NEEDLE" } } }]],
  ["Gemini's reason for stopping", [{ candidates: [{ finishReason: "NEEDLE" }] }]],
  ["an error after some text", [...chatDeltas({ content: "a" }), { error: { message: "NEEDLE" } }]],
])("hides nothing of %s", (_, events) => expect(JSON.stringify(partsIn(events))).toContain("NEEDLE"));
