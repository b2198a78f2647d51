import OpenAI from "openai";
import { step } from "threadseal";
import { describe, expect, test } from "vitest";

const client = new OpenAI({ maxRetries: 0 });
const ask = (content, more = {}) =>
  client.chat.completions.create({ model: "m", messages: [{ role: "user", content }], ...more });

describe("agent", { meta: { threadseal: true } }, () => {
  test("changes", async () => expect((await ask(process.env.QUESTION ?? "Oslo?")).choices).toHaveLength(1));

  test("swallows errors", () => ask(process.env.QUESTION ?? "Bergen?").catch(() => {}));

  test("async", async () => expect(await Promise.all([ask("a"), ask("b")])).toHaveLength(2));

  test("loose with tools", { meta: { threadseal: { ignoreText: ["uuids"], tools: true } } }, async () => {
    for await (const _ of await ask(`Order ${process.env.ORDER} of zoe@example.test`, { stream: true }));
    expect(await (await fetch(process.env.TOOL_URL)).text()).toBe("sun");
    expect(await step("order", () => process.env.ORDER)()).toMatch(/1$/);
  });

  test.for(["a/b", "a:b"])("names %s", (name) => ask(name));
});
