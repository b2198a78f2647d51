// The first `vitest` records these calls. Later ones replay them, with no key and no network.
import OpenAI from "openai";
import { expect, test } from "vitest";

const client = new OpenAI();

test.for(["Oslo", "Bodø"])("plans a day in %s", { meta: { threadseal: true } }, async (city) => {
  const answer = await client.chat.completions.create({
    model: "gpt-4o",
    messages: [{ role: "user", content: `A day in ${city}?` }],
  });
  expect(answer.choices[0].message.content).toBeTruthy();
});
