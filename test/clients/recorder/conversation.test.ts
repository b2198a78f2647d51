import { expect, it } from "vitest";
import { answerOf, promptOf } from "../../../clients/viewer/browser/data/conversation.ts";
import { layOut } from "../../../clients/viewer/browser/data/lanes.ts";
import { eventsIn } from "../../../shared/records/calls/events.ts";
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

it("draws two branches in two lanes that meet at their parent", () => {
  const nodes = [
    ["b", "root"],
    ["a", "root"],
    ["root", null],
  ].map(([revisionHash, parentRevisionHash]) => ({ revisionHash, parentRevisionHash }));
  expect(layOut(nodes)).toMatchObject([
    { lane: 0, joining: [] },
    { lane: 1, passing: [0] },
    { lane: 0, joining: [0, 1], hasParent: false },
  ]);
});
