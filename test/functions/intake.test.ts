import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, it, vi } from "vitest";
import { LIMITS } from "../../shared/base/limits.ts";
import { decodeOtlp, encodeOtlp } from "../../shared/otlp/wire.ts";
import { commandIn } from "../support/cli.ts";
import { exported } from "../support/history.ts";
import { chat, fixture, JSON_TYPE, PROTOBUF, post, requestOf, span, TRACE } from "../support/otlp.ts";
import { randomInts, shortOrLong } from "../support/seeds.ts";
import { filesHolding, historyItems, newServer, newStore, scratch, sql } from "../support/stores.ts";
import { calling, listOf, result, system, talk, user } from "../support/talk.ts";

const FIXTURES = readdirSync("test/fixtures/otlp");
const RUN = `trace/${TRACE}`;

const wordsOf = (parts) =>
  parts
    .map((part) => part.text ?? (part.parts ? wordsOf(part.parts) : `${part.name}${JSON.stringify(part.input)}`))
    .join();
const linesOf = (turns) => turns.map(({ role, parts }) => `${role}: ${wordsOf(parts)}`);

/** A package's one run, without what names the package. */
async function reading(client, packageId) {
  const [{ name }, ...others] = await listOf(client.runs.list({ packageId }));
  const { calls, toolCalls, inputTokens, outputTokens, finished, steps, conversations } = await client.runs.get(
    packageId,
    name,
  );
  const last = await client.runs.getCall(steps.findLast(({ kind }) => kind === "model").executionId);
  return {
    totals: [others.length + 1, conversations.length, finished, calls, toolCalls, inputTokens, outputTokens],
    talk: linesOf([...last.prompt, ...last.answer]),
    tree: steps.map(({ id, parentId, kind, name, attributes }) => [id, parentId, kind, name, attributes]),
  };
}

const ASKS = ["system: Be brief", "user: Weather?", 'assistant: weather{"city":"Oslo"}'];
const ONE_CALL = { totals: [1, 1, true, 1, 0, 100, 7], talk: ASKS };
const WITH_TOOL = { totals: [1, 1, true, 2, 1, 200, 14], talk: [...ASKS, "tool: sun", "assistant: Sunny"] };

it.each([
  ["openinference-js", ONE_CALL],
  ["otel-openai-js", ONE_CALL],
  ["pydantic-ai", WITH_TOOL],
  ["strands", WITH_TOOL],
  ["vercel-6", WITH_TOOL],
])("reads %s alike when it comes once, twice, or in pieces in any order", async (emitter, expected) => {
  const { client, url, folder } = await newServer();
  const requests = FIXTURES.filter((name) => name.startsWith(emitter)).map(fixture);
  for (const { bytes, type, signal } of requests)
    expect(await post(url, bytes, { "content-type": type }, signal)).toMatchObject({
      status: 200,
      type,
      text: type === PROTOBUF ? "" : "{}",
    });
  const first = await reading(client, "p");
  expect(first).toMatchObject(expected);

  await client.seal("p");
  const before = historyItems(folder);
  const pieces = [];
  for (const { bytes, type, signal } of requests) {
    const [request, other] = [decodeOtlp(signal, bytes, type), type === PROTOBUF ? JSON_TYPE : PROTOBUF];
    await post(
      url,
      gzipSync(encodeOtlp(signal, request, other)),
      { "content-type": other, "content-encoding": "gzip" },
      signal,
    );
    const [resources, scopes, items] =
      signal === "logs" ? ["resourceLogs", "scopeLogs", "logRecords"] : ["resourceSpans", "scopeSpans", "spans"];
    for (const resource of request[resources])
      for (const scope of resource[scopes])
        for (const item of scope[items])
          pieces.push([{ [resources]: [{ ...resource, [scopes]: [{ ...scope, [items]: [item] }] }] }, signal]);
  }
  expect(historyItems(folder)).toEqual(before);

  const random = randomInts(emitter);
  const shuffled = [...pieces, ...pieces].map((piece) => [random(1000), piece]).sort(([a], [b]) => a - b);
  await Promise.all(shuffled.map(([, [body, signal]]) => post(url, body, { "threadseal-package": "pieces" }, signal)));
  expect(await reading(client, "pieces")).toEqual(first);
  expect((await client.audit()).problems).toEqual([]);
});

it("reads the flat attributes of older OpenLLMetry, and counts a call once when two spans wrap it", async () => {
  const { client, url } = await newServer();
  const flat = {
    "llm.request.type": "chat",
    "gen_ai.request.model": "gpt-4o",
    "gen_ai.prompt.0.role": "user",
    "gen_ai.prompt.0.content": "Weather?",
    "gen_ai.completion.0.role": "assistant",
    "gen_ai.completion.0.tool_calls.0.name": "weather",
    "gen_ai.completion.0.tool_calls.0.arguments": '{"city":"Oslo"}',
    "gen_ai.usage.prompt_tokens": 100,
    "gen_ai.usage.completion_tokens": 7,
  };
  const agent = { ...chat(["Weather?"]), "gen_ai.operation.name": "invoke_agent" };
  await post(
    url,
    requestOf([span(3, flat, { parent: 2 }), span(2, chat(["Weather?"]), { parent: 1 }), span(1, agent)]),
  );
  expect(await reading(client, "p")).toMatchObject({ totals: ONE_CALL.totals, talk: ASKS.slice(1) });
});

it("keeps an unknown span whole, names what its sender dropped, and is unfinished until the root comes", async () => {
  const { client, url } = await newServer();
  const odd = span(
    2,
    {},
    {
      parent: 1,
      attributes: [
        { key: "big", value: { intValue: "9223372036854775807" } },
        { key: "off", value: { boolValue: false } },
        { key: "long", value: { stringValue: "é\u0000".repeat(900) } },
      ],
      droppedAttributesCount: 3,
      status: { code: 2, message: "No route" },
    },
  );
  await post(url, requestOf([odd]));
  const { finished, steps } = await client.runs.get("p", RUN);
  expect([finished, steps]).toMatchObject([
    false,
    [{ kind: "span", name: "span 2", error: "No route", warning: "The sender dropped 3 attributes" }],
  ]);
  expect(steps[0].attributes).toMatchObject({
    startTimeUnixNano: "1790000002000000001",
    attributes: { big: 2n ** 63n - 1n, off: false, long: "é\u0000".repeat(900) },
    source: { resource: { attributes: { "service.name": "agent" } } },
  });
  await post(url, requestOf([span(1)]));
  expect(await client.runs.get("p", RUN)).toMatchObject({ finished: true, title: "span 1" });
});

it("stores a conversation once, keeps no credential, and erases a person from it", async () => {
  const { client, url, folder } = await newServer();
  const questions = Array.from({ length: 60 }, (_, n) => `Question ${n} ${"and so on ".repeat(100)}`);
  const spans = questions.map((_, n) => span(n + 2, chat(questions.slice(0, n + 1)), { parent: 1 }));
  const secrets = {
    "http.request.header.authorization": "Bearer dummy-header-0123456789",
    "url.full": "https://example.test/v1?api_key=dummy-query-0123456789",
    "input.value": JSON.stringify({ tools: [{ type: "mcp", authorization: "dummy-body-0123456789" }] }),
  };
  await post(
    url,
    requestOf([...spans, span(1, secrets), span(99, chat(["Mail zoe.quux@example.test"]), { parent: 1 })]),
  );
  expect(
    sql(folder, "SELECT sk FROM items WHERE body LIKE '%Question 0 and%' AND pk NOT LIKE 'index#%'").length,
  ).toBeLessThan(3);
  expect(filesHolding(folder, "dummy-")).toEqual([]);

  expect(await listOf(client.runs.search("ZOE.QUUX"))).toMatchObject([{ run: RUN }]);
  expect(await client.erase("p", { matching: "zoe.quux", reason: "asked" })).toMatchObject({ cannotErase: [] });
  expect([filesHolding(folder, "zoe.quux"), (await client.runs.get("p", RUN)).calls]).toEqual([[], 61]);
  await client.erase("p", { run: RUN, reason: "asked" });
  await post(url, requestOf(spans));
  expect([filesHolding(folder, "Question 7"), (await client.audit()).problems]).toEqual([[], []]);
});

it("moves to another store, where a replay refuses it for having no exact bytes", async () => {
  const [{ client, url }, cwd] = [await newServer(), scratch()];
  await post(url, requestOf([span(1, chat(["Weather?"]))]));
  const [file, other] = [await exported(client), await newStore()];
  await other.client.importContainer(file, { allowUntrusted: true });
  expect(await reading(other.client, "p")).toEqual(await reading(client, "p"));
  writeFileSync(join(cwd, "p.tseal"), file);
  for (const source of ["p", "p.tseal"]) {
    expect(await commandIn(cwd)("run", "--url", url, "--replay", source, "--", process.execPath, "-v")).toMatchObject({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining("no exact bytes"),
    });
  }
});

describe("answers as the specification says", () => {
  it("for an empty request, a partial success, and a package that is named by its service", async () => {
    const { client, url } = await newServer();
    expect([(await post(url, "", { "content-type": PROTOBUF })).status, (await post(url, {})).text]).toEqual([
      200,
      "{}",
    ]);
    const { status, text } = await post(url, requestOf([span(1), span(2, {}, { traceId: "abc" })], "café"), {
      "threadseal-package": null,
    });
    expect([status, JSON.parse(text)]).toEqual([
      200,
      { partialSuccess: { rejectedSpans: "1", errorMessage: expect.stringContaining("traceId") } },
    ]);
    expect((await client.runs.get("café", RUN)).steps).toHaveLength(1);
  });

  it("for what it refuses, and writes nothing then", async () => {
    const { client: owner, folder } = await newStore();
    const as = async (options) => ({
      authorization: `Bearer ${(await owner.createToken({ name: "t", ...options })).token}`,
    });
    const [writer, good] = [await as({ scope: "write" }), requestOf([span(1)])];
    const { url } = await newServer({ folder, requireToken: true });
    const nested = (depth) => (depth ? { arrayValue: { values: [nested(depth - 1)] } } : { boolValue: true });
    const deep = requestOf([span(1, {}, { attributes: [{ key: "a", value: nested(LIMITS.otlpNesting) }] })]);
    const [gzip, protobuf] = [
      { ...writer, "content-encoding": "gzip" },
      { ...writer, "content-type": PROTOBUF },
    ];
    for (const [expected, cause, body, headers] of [
      [401, "token", good, {}],
      [403, "write", good, await as({ scope: "read" })],
      [403, "package", good, await as({ scope: "write", prefixes: ["q"] })],
      [415, "Content-Type", good, { ...writer, "content-type": "text/plain" }],
      [415, "Content-Encoding", good, { ...writer, "content-encoding": "zstd" }],
      [400, "gzip", good, gzip],
      [400, "must be a list", { resourceSpans: {} }, writer],
      [400, "cut off", fixture("strands.traces.pb").bytes.subarray(0, 900), protobuf],
      [400, "nests deeper", deep, writer],
      [400, "nests deeper", encodeOtlp("traces", JSON.parse(JSON.stringify(deep)), PROTOBUF), protobuf],
      [413, "inflates", gzipSync(Buffer.alloc(LIMITS.otlpBytes + 1), { level: 1 }), gzip],
      [413, "values", Buffer.alloc(2 * LIMITS.otlpValues + 2, "\n\0"), protobuf],
    ]) {
      const { status, type, bytes } = await post(url, body, headers);
      expect([status, decodeOtlp("failure", bytes, type).message]).toEqual([expected, expect.stringContaining(cause)]);
    }
    expect((await owner.listPackages()).items).toEqual([]);
  });

  it("with 503, which exporters retry, when the store fails", async () => {
    const { client, url, folder } = await newServer();
    await post(url, requestOf([span(1)]));
    sql(folder, "CREATE TRIGGER fail BEFORE INSERT ON items BEGIN SELECT RAISE(ABORT, 'broken'); END");
    expect((await post(url, requestOf([span(2)]))).status).toBe(503);
    sql(folder, "DROP TRIGGER fail");
    expect((await post(url, requestOf([span(2)]))).status).toBe(200);
    expect((await client.runs.get("p", RUN)).steps).toHaveLength(2);
  });
});

it("meets changed bytes with a refusal or a run that can be read", async () => {
  const [{ client, url, faults }, random] = [await newServer(), randomInts("otlp")];
  const statuses = new Set();
  for (let round = 0; round < shortOrLong(120, 5000); round++) {
    const { bytes, type, signal } = fixture(FIXTURES[round % FIXTURES.length]);
    for (let changes = 1 + random(3); changes > 0; changes--)
      bytes[random(bytes.length)] = random(2) ? random(256) : bytes[random(bytes.length)];
    const packageId = `p${round}`;
    statuses.add((await post(url, bytes, { "content-type": type, "threadseal-package": packageId }, signal)).status);
    const runs = await listOf(client.runs.list({ packageId })).catch((error) =>
      error.code === "ERR_PACKAGE_NOT_FOUND" ? [] : Promise.reject(error),
    );
    for (const { name } of runs) await client.runs.get(packageId, name);
  }
  expect([[...statuses].sort(), faults]).toEqual([[200, 400], []]);
});

it("exports a recorded run as spans, to a file or an endpoint, which read as the same conversation", async () => {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  const [source, { client, url }, cwd] = [await newStore(), await newServer(), scratch()];
  await talk({ data: source.folder }, "trip", async (say) => {
    const asked = await say([system("Be brief"), user("Weather?")], calling("weather"));
    await say([...asked, result("weather", "sun")], "Sunny");
  });
  const command = (...args) =>
    commandIn(cwd, { THREADSEAL_DATA: source.folder })("export", "-p", "p", "--format", "otlp", ...args);
  expect((await command("--endpoint", `${url}/api/v1/otlp`)).stdout).toMatch("Sent 1 run as 5 spans");
  const sent = await reading(client, "p");
  expect(sent).toMatchObject({ totals: [1, 1, true, 2, 1, 2000, 200], talk: WITH_TOOL.talk });
  for (const [name, type] of [
    ["a.json", JSON_TYPE],
    ["a.pb", PROTOBUF],
  ]) {
    await command("-o", name);
    await post(url, readFileSync(join(cwd, name)), { "content-type": type, "threadseal-package": name });
    expect(await reading(client, name)).toEqual(sent);
  }
  expect(await command("--endpoint", `${url}/api/v1/elsewhere`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("404"),
  });
});
