// Runs that a program records of itself, against a model that says what the test gives it.
import { recordRun } from "../../clients/recorder/run.ts";

export const USAGE = { prompt_tokens: 1000, completion_tokens: 100, prompt_tokens_details: { cached_tokens: 400 } };
export const user = (content) => ({ role: "user", content });
export const system = (content) => ({ role: "system", content });
export const assistant = (content) => ({ role: "assistant", content });
export const calling = (...names) => ({
  role: "assistant",
  content: null,
  tool_calls: names.map((name) => ({
    id: `id-${name}`,
    type: "function",
    function: { name, arguments: '{"city":"Oslo"}' },
  })),
});
export const result = (name, content) => ({ role: "tool", tool_call_id: `id-${name}`, content });

const inTwos = (text) =>
  new Response(
    text
      .match(/.{1,2}/gsu)
      .map((content) => `data: ${JSON.stringify({ choices: [{ index: 0, delta: { content } }] })}\n\n`)
      .join(""),
    { headers: { "content-type": "text/event-stream" } },
  );

/** `say(messages, answer)` makes one call. An answer is a text, a message, a Response, or `{ stream }`. */
export async function talk(store, branch, script, { packageId = "p", open = recordRun, ...options } = {}) {
  let next;
  const run = await open({ ...store, packageId, branch, fetch: async () => next, ...options });
  async function say(messages, answer, fields = {}) {
    const message = typeof answer === "string" ? assistant(answer) : answer;
    next =
      answer instanceof Response
        ? answer
        : answer.stream
          ? inTwos(answer.stream)
          : Response.json({ choices: [{ message }], usage: USAGE });
    // As Python spells it.
    const body = JSON.stringify({ model: "gpt-4o", messages, ...fields }).replace(
      /[^\0-\x7f]/g,
      (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
    await (await run.fetch("http://127.0.0.1:9/v1/chat/completions", { method: "POST", body })).text();
    return [...(messages ?? []), message];
  }
  await script(say, run);
  await run.close();
  return run.branch;
}

export async function listOf(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
