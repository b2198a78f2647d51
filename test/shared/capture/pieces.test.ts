import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { expect, it } from "vitest";
import { ignoring } from "../../../clients/recorder/call-content.ts";
import { joinBody } from "../../../shared/calls/join-pieces.ts";
import { Pieces } from "../../../shared/capture/pieces.ts";
import { Redactor } from "../../../shared/capture/redactor.ts";
import { SEED } from "../../support/seeds.ts";

function cutter() {
  const [pieces, stored] = [new Pieces("p"), new Map()];
  return async (text) => {
    const { body, references, fresh } = pieces.cutRequest(text, text.trimStart().startsWith("{"));
    for (const { id, value } of fresh) stored.set(id, value);
    expect((await joinBody({ body }, { references }, async (id) => stored.get(id))).text === text).toBe(true);
    return fresh.reduce((sum, { content }) => sum + content.length, JSON.stringify([body, references]).length);
  };
}

it("puts any JSON body together again as it was spelled", async () => {
  const value = fc.jsonValue({
    maxDepth: 2,
    stringUnit: fc.constantFrom('"', "\\", ",", ":", "]", "}", "{", "é", "😀", " "),
  });
  const member = fc.oneof(
    value,
    fc.array(fc.record({ content: value }), { maxLength: 80, size: "max" }),
    fc.string({ minLength: 300, maxLength: 400 }),
  );
  const cut = cutter();
  const property = fc.asyncProperty(
    fc.dictionary(fc.string(), member),
    fc.constantFrom(0, 2, "\t"),
    async (body, indent) => {
      await cut(` ${JSON.stringify(body, null, indent)}\n`);
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 100 });
  await cut('{"messages": [{"a": 1}, {"b": 2},{"c": 3}], "tools": []}');
});

it.each([
  ["as messages", (turns) => ({ messages: turns.map((content) => ({ content })) })],
  ["as one prompt", (turns) => ({ prompt: turns.join("😀") })],
  ["as one message", (turns) => ({ messages: [{ content: turns.join("\n") }] })],
])("stores little more than what is new of a conversation that grows %s", async (_, bodyOf) => {
  const [cut, turns] = [cutter(), []];
  let stored = 0;
  while (turns.push(randomBytes(1000).toString("hex")) <= 150) stored += await cut(JSON.stringify(bodyOf(turns)));
  expect(stored / 150).toBeLessThan(7000);
});

it("redacts inside strings, and leaves escapes and nested JSON sound", () => {
  const redactor = new Redactor(["emails", "keys", /order-\d+/i]);
  const value = {
    text: 'Hi\nkari.nordmann@eksempel.no, "ORDER-12"',
    nested: JSON.stringify({ key: `a\nsk-${"x".repeat(20)}` }),
    n: 1,
    word: "task-force-of-the-whole-department",
  };
  expect(JSON.parse(redactor.json(JSON.stringify(value)))).toEqual({
    ...value,
    text: 'Hi\n[REDACTED], "[REDACTED]"',
    nested: JSON.stringify({ key: "a\n[REDACTED]" }),
  });
  const request = {
    upstream: "T",
    method: "GET",
    path: "/users/kari%40eksempel.no?page_token=abc12345678",
    headers: {},
    body: Buffer.alloc(0),
  };
  expect(redactor.request(request).path).toBe("/users/[REDACTED]?page_token=abc12345678");
  expect(() => new Redactor(["secret("])).toThrow(/^A pattern to redact is no regular expression: Unterminated group$/);
});

it("ignores a field by its name or its path", () => {
  const content = {
    path: "/a",
    body: {
      path: 1,
      messages: [
        { id: 1, at: 2 },
        { id: 3, at: 4 },
      ],
      id: 5,
    },
  };
  expect(ignoring(["path", "messages.id", "$.messages[1].at"])(content)).toEqual({
    path: "/a",
    body: { messages: [{ at: 2 }, {}], id: 5 },
  });
  expect(ignoring(["messages.*.at", "id"])(content)).toEqual({ path: "/a", body: { path: 1, messages: [{}, {}] } });
});
