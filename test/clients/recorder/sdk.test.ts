import { once } from "node:events";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { connect, pinSeal, recordRun, replayRun } from "../../../clients/sdk/index.ts";
import { call, capture, failureOf, step } from "../../support/history.ts";
import { AGENT, chat, workbench } from "../../support/runs.ts";
import { newServer, newStore, scratch } from "../../support/stores.ts";

function storeOptions() {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  return { data: join(scratch(), "store"), packageId: "p" };
}

describe("a run's fetch", () => {
  async function agent(run, url) {
    const options = { apiKey: "dummy-key-0123456789", fetch: run.fetch };
    const [openai, anthropic] = [
      new OpenAI({ ...options, baseURL: `${url}/v1` }),
      new Anthropic({ ...options, baseURL: url }),
    ];
    const ask = async (text) => (await openai.chat.completions.create(chat(text))).choices[0].message.content;
    const answers = await Promise.all(["plain", "gzip", "busy"].map(ask));
    answers.push(await anthropic.messages.stream({ ...chat("streamed"), max_tokens: 9 }).finalText());
    return { answers, summary: await run.close() };
  }

  it("records the real clients, and replays them with the provider gone", async () => {
    const [{ standIn }, options] = [await workbench(), storeOptions()];
    const live = await agent(await recordRun(options), standIn.url);
    expect(live).toEqual({
      answers: Array(4).fill(expect.stringMatching(/^Answer \d/)),
      summary: { recorded: 5, replayed: 0, waiting: 0 },
    });
    standIn.stop();
    expect(await agent(await replayRun(options), "http://127.0.0.1:9")).toEqual({
      ...live,
      summary: { recorded: 0, replayed: 5, waiting: 0 },
    });
  });

  it("replays what the proxy recorded", async () => {
    const { record, folder } = await workbench();
    const [first] = (await record([...AGENT, "openai", "hello"])).stdout.split("\n");
    const run = await replayRun({ data: join(folder, ".threadseal"), packageId: "p" });
    const openai = new OpenAI({ apiKey: "dummy", baseURL: "http://127.0.0.1:9/v1", fetch: run.fetch });
    let text = "";
    for await (const { choices } of await openai.chat.completions.create({
      ...chat("hello"),
      model: "gpt-test",
      temperature: 0.5,
      stream: true,
    }))
      text += choices[0]?.delta.content ?? "";
    expect([JSON.stringify(text), (await failureOf(run.close())).message]).toEqual([
      first,
      expect.stringMatching("1 of the recorded calls never came"),
    ]);
  });

  it("records an upload, a binary answer and a stream that is broken off", async () => {
    const bytes = Buffer.from(Array.from({ length: 1_500_000 }, (_, i) => (i * i) % 251));
    const { standIn } = await workbench({
      "/files": (response) => response.end(bytes),
      "/open": (response) => response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n"),
    });
    async function program(run) {
      const [body, stop] = [new FormData(), new AbortController()];
      body.set("file", new Blob([bytes]));
      const file = Buffer.from(await (await run.fetch(`${standIn.url}/files`, { method: "POST", body })).arrayBuffer());
      const reader = (await run.fetch(`${standIn.url}/open`, { signal: stop.signal })).body.getReader();
      const first = String(Buffer.from((await reader.read()).value));
      stop.abort();
      return [file.equals(bytes), first, (await failureOf(reader.read())).name, await run.close().then(Boolean)];
    }
    const [options, expected] = [storeOptions(), [true, "data: first\n\n", "AbortError", true]];
    expect([await program(await recordRun(options)), await program(await replayRun(options))]).toEqual([
      expected,
      expected,
    ]);
    expect(standIn.seen).toHaveLength(2);
  });
});

describe("a step", () => {
  it("is recorded with its result or failure, and replayed without being called", async () => {
    const options = storeOptions();
    let calls = 0;
    async function program(run) {
      const inner = run.step("inner", () => ++calls);
      const count = run.step("count", async (list) => ({
        was: list.push("changed"),
        n: await inner(),
        big: 2n ** 64n,
      }));
      const fail = run.step("fail", () => Promise.reject(new RangeError("too far")));
      const { name, message } = await failureOf(fail(undefined));
      return [
        await count(["a"]),
        await count(["a"]),
        name,
        message,
        await run.step("nothing", () => {})(),
        await run.close().then(Boolean),
      ];
    }
    const live = await program(await recordRun(options));
    expect(live).toEqual([
      { was: 2, n: 1, big: 2n ** 64n },
      { was: 2, n: 2, big: 2n ** 64n },
      "RangeError",
      "too far",
      undefined,
      true,
    ]);
    const replayed = await program(await replayRun(options));
    expect([replayed, Object.keys(replayed[0]), calls]).toEqual([live, ["was", "n", "big"], 2]);
  });

  it("that differs throws with the difference, or forks", async () => {
    const options = storeOptions();
    const run = await recordRun({ ...options, branch: "first" });
    await run.step("double", (n) => n * 2)(1);
    expect((await failureOf(run.step("bad", () => {})(Number.NaN))).message).toMatch("bad.arguments[0] is NaN");
    await run.close();
    expect((await failureOf(recordRun({ ...options, branch: "first" }))).message).toMatch("exists");
    const replay = await replayRun(options);
    const { code, details } = await failureOf(replay.step("double", (n) => n * 2)(2));
    expect([code, details.differences, (await failureOf(replay.close())).code]).toEqual([
      "ERR_REPLAY_DIVERGED",
      [{ path: "arguments[0]", change: "changed", before: 1, after: 2 }],
      code,
    ]);
    const fork = await replayRun({ ...options, fork: true });
    const triple = fork.step("double", (n) => n * 3);
    expect([await triple(1), await triple(2), await fork.close()]).toEqual([
      2,
      6,
      { recorded: 1, replayed: 1, waiting: 0 },
    ]);
  });
});

it("retries a write whose answer was lost, and records it once", async () => {
  const { url, client: direct } = await newServer();
  const revisionHash = await step(direct, null, 1);
  const faults = ["lose", 503, 429];
  const flaky = createServer(async (request, response) => {
    const fault = faults.shift();
    if (typeof fault === "number") return response.writeHead(fault).end();
    const headers = { "idempotency-key": request.headers["idempotency-key"] };
    const answer = await fetch(url + request.url, {
      method: "POST",
      headers,
      body: Buffer.concat(await request.toArray()),
    });
    return fault ? response.destroy() : response.end(await answer.text());
  }).listen(0, "127.0.0.1");
  await once(flaky, "listening");
  const client = await connect({ url: `http://127.0.0.1:${flaky.address().port}` });
  onTestFinished(() => client.close().then(() => flaky.close()));
  const execution = await client.recordExecution(call({ packageId: "p", revisionHash }));
  expect([faults, (await direct.listExecutions("p")).items]).toEqual([[], [execution]]);
});

it("notices, by a pinned seal, a log that was cut back or rewritten under the store's own key", async () => {
  const [folder, earlier, pin] = [join(scratch(), "store"), join(scratch(), "copy"), join(scratch(), "pin.json")];
  async function pinAfter(...payloads) {
    const { client } = await newStore(folder);
    for (const payload of payloads) await capture(client, payload);
    await client.seal("p");
    return pinSeal(client, "p", pin).finally(() => client.close());
  }
  await pinAfter(1);
  cpSync(folder, earlier, { recursive: true });
  expect((await pinAfter(2, 3)).size).toBe(3);
  const kept = readFileSync(pin, "utf8");
  rmSync(folder, { recursive: true });
  cpSync(earlier, folder, { recursive: true });
  expect((await failureOf(pinAfter())).message).toMatch("it is shorter");
  expect(await failureOf(pinAfter("other", 3, 4))).toMatchObject({
    code: "ERR_HISTORY_DIVERGED",
    message: expect.stringMatching("have changed"),
  });
  expect(readFileSync(pin, "utf8")).toBe(kept);
});
