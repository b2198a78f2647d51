import { beforeEach, describe, expect, it, vi } from "vitest";
import { recordRun, replayRun } from "../../../clients/recorder/run.ts";
import { connect } from "../../../clients/sdk/connect.ts";
import { commandIn } from "../../support/cli.ts";
import { call, exported, sampleHistory } from "../../support/history.ts";
import { awsEvent } from "../../support/stand-in.ts";
import { newServer, newStore, scratch, sql } from "../../support/stores.ts";
import { assistant, calling, listOf, result, system, talk, user } from "../../support/talk.ts";

beforeEach(() => void vi.stubEnv("THREADSEAL_OUTBOX", scratch()));

async function setUp() {
  const store = await newStore();
  const cwd = scratch();
  return { ...store, cwd, at: { data: store.folder }, command: commandIn(cwd, { THREADSEAL_DATA: store.folder }) };
}

/** 600 fresh and 400 cached tokens in, and 100 out, at $2.50, $1.25 and $10 a million. */
const CALL_COST = 0.003;

describe("totals", () => {
  const sse = (...events) =>
    new Response(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(""), {
      headers: { "content-type": "text/event-stream" },
    });
  const chat = { usage: { prompt_tokens: 900, completion_tokens: 7, prompt_tokens_details: { cached_tokens: 800 } } };
  const responses = { usage: { input_tokens: 900, output_tokens: 7, input_tokens_details: { cached_tokens: 800 } } };
  const anthropic = { input_tokens: 40, cache_read_input_tokens: 800, cache_creation_input_tokens: 60 };
  const bedrock = { usage: { inputTokens: 100, cacheReadInputTokens: 800, outputTokens: 7 } };
  const gemini = (candidatesTokenCount) => ({
    usageMetadata: { promptTokenCount: 900, cachedContentTokenCount: 800, candidatesTokenCount },
  });
  it.each([
    ["/v1/chat/completions", "gpt-4o", 0.00132, chat, () => sse({ choices: [] }, chat)],
    ["/v1/responses", "gpt-4o", 0.00132, responses, () => sse({ type: "response.completed", response: responses })],
    [
      "/v1/messages",
      "claude-sonnet-4-5",
      0.00069,
      { type: "message", usage: { ...anthropic, output_tokens: 7 } },
      () =>
        sse(
          { type: "message_start", message: { usage: { ...anthropic, output_tokens: 1 } } },
          { type: "message_delta", usage: { output_tokens: 7 } },
        ),
    ],
    [
      "/model/amazon.nova-pro-v1:0/converse",
      undefined,
      0.0002624,
      bedrock,
      () =>
        new Response(awsEvent("metadata", bedrock), {
          headers: { "content-type": "application/vnd.amazon.eventstream" },
        }),
    ],
    ["/v1/models/gemini-2.5-pro:generateContent", undefined, 0.000295, gemini(7), () => sse(gemini(3), gemini(7))],
  ])("are the provider's own counts at %s, plain and streamed", async (path, model, cost, plain, streamed) => {
    const { client, at } = await setUp();
    const answers = [Response.json(plain), streamed()];
    const run = await recordRun({ ...at, packageId: "p", fetch: async () => answers.shift() });
    for (const _ of [1, 2])
      await (
        await run.fetch(`http://127.0.0.1:9${path}`, { method: "POST", body: JSON.stringify({ model, messages: [] }) })
      ).text();
    await run.close();
    expect(await listOf(client.runs.list())).toMatchObject([
      { calls: 2, inputTokens: 1800, cachedTokens: 1600, outputTokens: 14, cost: expect.closeTo(2 * cost, 9) },
    ]);
  });

  it("leave an unknown model unpriced, and a refused call free", async () => {
    const { at, command } = await setUp();
    await talk(at, "priced", async (say) => {
      await say([user("a")], Response.json({ error: { message: "Busy" } }, { status: 429 }));
      await say([user("a")], "b");
    });
    await talk(at, "mixed", async (say) => {
      await say([user("a")], "b");
      await say([user("a")], "b", { model: "our-own" });
    });
    expect((await command("runs", "--json")).json().runs).toMatchObject([
      {
        name: "mixed",
        packageId: "p",
        command: null,
        exitCode: null,
        finished: true,
        calls: 2,
        toolCalls: 0,
        failures: 0,
        cost: null,
      },
      {
        name: "priced",
        calls: 2,
        failures: 1,
        inputTokens: 1000,
        cachedTokens: 400,
        outputTokens: 100,
        cost: CALL_COST,
      },
    ]);
    expect((await command("runs")).stdout).toMatch(/mixed .* \$0.0030 \+ unpriced\npriced .* finished, 1 failed/);
    expect((await command("runs", "--by", "model", "--json")).json().totals).toMatchObject([
      { model: "gpt-4o", calls: 3, cost: 2 * CALL_COST },
      { model: "our-own", calls: 1, inputTokens: 1000, cost: null },
    ]);
    expect((await command("runs", "--by", "day")).stdout).toMatch(
      /^\d{4}-\d\d-\d\d +4 calls +3,000 in \(1,200 cached\), 300 out +unpriced\n$/,
    );
  });

  it("count what a fork took over only for the run that made it, and diff shows where they part", async () => {
    const { at, client, command } = await setUp();
    const script = (wish) => async (say) =>
      say([...(await say([user("Plan")], "Where?")), user(wish)], `Off to ${wish}`);
    await talk(at, "first", script("Oslo"));
    const fork = await talk(at, undefined, script("Bergen"), { open: replayRun, fork: true });
    expect((await listOf(client.runs.list())).map(({ calls }) => calls)).toEqual([1, 2]);
    const { steps } = await client.runs.get("p", fork);
    expect(steps.map(({ replayed }) => replayed)).toEqual([true, undefined]);
    const lines =
      "  2 messages the same\n- user       Oslo\n- assistant  Off to Oslo\n+ user       Bergen\n+ assistant  Off to Bergen\n";
    expect(await command("diff", "first", fork, "--exit-code")).toMatchObject({ code: 1, stdout: `Plan\n${lines}` });
    const other = (await client.runs.get("p", "first")).steps[1];
    expect((await command("diff", other.executionId, steps[1].executionId)).stdout).toBe(`gpt-4o\n${lines}`);
    expect((await command("diff", "first", fork, "--raw")).stdout).toContain("~ artifact request");
    expect((await command("diff", "first", fork, "--json")).json()).toMatchObject({
      artifacts: expect.any(Array),
      messages: { same: false },
    });
    expect(await command("diff", "first", "first", "--exit-code")).toMatchObject({ code: 0, stdout: "" });
  });
});

describe("a list", () => {
  it("pages without repeats while runs go on, covers every package, and leaves out other branches", async () => {
    const { client, send, url } = await newServer();
    await sampleHistory(client);
    const open = await recordRun({ url, packageId: "p", branch: "open", strict: true });
    const count = open.step("count", (n) => n);
    for (const [n, packageId] of ["p", "q", "p", "q"].entries()) {
      await count(n);
      await talk({ url }, `r${n}`, (say) => say([user("a")], "b"), { packageId });
    }
    expect(
      (await listOf(client.runs.list())).map(({ name, finished, toolCalls }) => [name, finished, toolCalls]),
    ).toEqual([
      ["r3", true, 0],
      ["open", false, 4],
      ["r2", true, 0],
      ["r1", true, 0],
      ["r0", true, 0],
    ]);
    const names = [];
    for (let cursor = ""; cursor !== null; ) {
      const { data } = await send("GET", `/runs?packageId=p&limit=1${cursor && `&cursor=${cursor}`}`);
      names.push(...data.items.map(({ name }) => name));
      cursor = data.nextCursor;
    }
    expect(names).toEqual(["open", "r2", "r0"]);
    await open.close();
    await expect(client.runs.get("p", "main")).rejects.toThrow('There is no run "main"');
  });

  it("is the same in a file and in a store that imported it", async () => {
    const { at, client, command, pem } = await setUp();
    await talk(at, "long", async (_, run) => {
      for (let n = 0; n < 70; n++) await run.step("count", (given) => given)(n);
    });
    await talk(at, "short", (say) => say([user("Hello")], "Hi"));
    const [{ runs }, second] = [(await command("runs", "--json")).json(), await newStore()];
    await command("export", "-p", "p", "-o", "p.tseal");
    await second.client.importContainer(await exported(client), { trust: [pem] });
    expect(runs.map(({ toolCalls }) => toolCalls)).toEqual([0, 70]);
    expect((await command("runs", "p.tseal", "--json")).json().runs).toEqual(runs);
    expect(await listOf(second.client.runs.list())).toEqual(runs);
    expect(await listOf(second.client.runs.search("hello"))).toMatchObject([{ run: "short" }]);
    expect(await command("show", "p.tseal", "--data", "none")).toMatchObject({
      code: 3,
      stdout: expect.stringContaining("user       Hello"),
      stderr: expect.stringContaining("NOT TRUSTED"),
    });
  });
});

describe("conversations", () => {
  const shapeOf = ({ steps }) =>
    steps.map(({ conversation, name, error }) =>
      [conversation, name, error].filter((each) => each !== undefined).join(" "),
    );

  it("are told apart when they interleave, retry and hand off, and each result goes to its own tool", async () => {
    const { at, client, command } = await setUp();
    await talk(at, "team", async (say, run) => {
      const weather = await say([system("Forecast"), user("Oslo")], calling("rain", "wind"));
      await say([system("Book"), user("Oslo")], Response.json({ error: { message: "Busy" } }, { status: 429 }));
      const hotel = await say([system("Book"), user("Oslo")], calling("hotel"));
      await run
        .step("hotel", () => Promise.reject(new RangeError("Full")))()
        .catch(() => {});
      const told = await say(
        [...weather, result("wind", "Error: no mast"), result("rain", "No errors, and dry")],
        "Dry\u001b[2J",
      );
      await say([...hotel, result("hotel", "None")], "Sorry");
      await say([system("Write"), ...told.slice(1), user("Sum up")], "Done");
    });
    const run = await client.runs.get("p", "team");
    expect(run.conversations).toEqual([{ title: "Forecast · Oslo" }, { title: "Book · Oslo" }]);
    expect(shapeOf(run)).toEqual([
      "0 gpt-4o",
      "1 gpt-4o Status 429: Busy",
      "1 gpt-4o",
      "1 hotel RangeError: Full",
      "0 wind Error: no mast",
      "0 rain",
      "0 gpt-4o",
      "1 gpt-4o",
      "0 gpt-4o",
    ]);
    expect(run.steps.at(-1).said.map(({ role }) => role)).toEqual(["system", "user"]);
    const { stdout } = await command("show", "team");
    expect(stdout).toMatch(/▸ tool wind · FAILED: Error: no mast\n.*assistant {2}Dry\\u001b\[2J/s);
    expect((await command("show", "team", "--json")).json()).toMatchObject({ kind: "revision", sealed: true, run });
    expect((await command("show", "team", "--raw")).stdout).toContain("run-end");
    expect((await command("show", run.steps[0].id)).stdout).toMatch(
      /prompt hash.*\nuser {7}Oslo\nassistant {2}calls rain\(/s,
    );
  });

  it("keep the order of calls and steps that begin in one millisecond", async () => {
    const { at, client } = await setUp();
    vi.useFakeTimers({ toFake: ["Date"] });
    await talk(at, "r", async (say, run) => {
      for (const name of ["one", "two"]) {
        await say([user(name)], "Yes");
        await say([user(`${name} again`)], "Yes");
        await run.step(name, () => 1)();
      }
    }).finally(() => vi.useRealTimers());
    const { steps } = await client.runs.get("p", "r");
    expect(steps.map(({ name }) => name)).toEqual(["gpt-4o", "gpt-4o", "one", "gpt-4o", "gpt-4o", "two"]);
  });

  it("keep an answer that the program changed before it sent it back", async () => {
    const { at, client } = await setUp();
    await talk(at, "r", async (say) => {
      await say([user("Pay?")], "No");
      await say([user("Pay?"), assistant("Yes"), user("Go on")], "Paid");
    });
    expect((await client.runs.get("p", "r")).steps[1].said.map(({ parts }) => parts[0].text)).toEqual(["Yes", "Go on"]);
  });

  it("follow a provider that keeps them itself, and a protocol's own flag for a failed tool", async () => {
    const { at, client } = await setUp();
    await talk(at, "r", async (say) => {
      const answer = (id, ...output) => Response.json({ id, output });
      await say(undefined, answer("r1", { type: "function_call", call_id: "c", name: "pay", arguments: "{}" }), {
        input: "Go",
      });
      await say(undefined, answer("r2"), {
        previous_response_id: "r1",
        input: [{ type: "function_call_output", call_id: "c", output: "Paid" }],
      });
      const content = [{ type: "tool_use", id: "t", name: "mail", input: {} }];
      await say([user("Write")], Response.json({ type: "message", content }));
      await say(
        [
          user("Write"),
          assistant(content),
          user([{ type: "tool_result", tool_use_id: "t", content: "Bounced", is_error: true }]),
        ],
        "Oh",
      );
    });
    expect(shapeOf(await client.runs.get("p", "r"))).toEqual([
      "0 gpt-4o",
      "0 pay",
      "0 gpt-4o",
      "1 gpt-4o",
      "1 mail Bounced",
      "1 gpt-4o",
    ]);
  });
});

describe("search", () => {
  it("finds decoded text in any script and case, once in each run, also as the store grows", async () => {
    const { at, client, command, folder } = await setUp();
    const script = async (say) => {
      const asked = await say([system("Sei höflich"), user('Straße "7"\nΟΔΟΣ 東京 cafe\u0301 İzmir')], {
        stream: "Night train to Bodø",
      });
      await say([...asked.slice(0, 2), user(`${"long ".repeat(30_000)}needle`)], "Fine");
    };
    await talk(at, "one", script);
    const found = async (text) => (await listOf(client.runs.search(text))).map(({ run }) => run).join();
    expect(await found("HÖFLICH")).toBe("one");
    await talk(at, "two", script);
    for (const text of ["höflich", 'STRASSE "7"\nοδοσ', "東京", "café", "izmir", "TRAIN TO BODØ", "long needle"])
      expect(await found(text), text).toBe("two,one");
    for (const text of ["content", "u00f6", "day train"]) expect(await found(text), text).toBe("");
    const { matches } = (await command("search", "bodø", "-n", "1", "--json")).json();
    expect(matches).toEqual([
      {
        packageId: "p",
        run: "two",
        executionId: (await client.runs.get("p", "two")).steps[0].id,
        excerpt: "Night train to Bodø",
      },
    ]);
    expect(await command("search", " ")).toMatchObject({ code: 2 });

    // The index only points, and is made again when it is lost.
    sql(folder, "UPDATE items SET body = replace(body, 'night', 'wrong') WHERE pk LIKE 'index#pages%'");
    expect(await found("wrong train")).toBe("");
    sql(folder, "DELETE FROM items WHERE pk LIKE 'index#pages%'");
    expect(await found("night train")).toBe("two,one");
  });

  it("pages through several windows, takes in calls outside any run, and keeps to the caller's packages", async () => {
    const { client, url, folder } = await newServer();
    await talk(
      { data: folder },
      "many",
      async (_, run) =>
        void (await Promise.all(Array.from({ length: 560 }, (_, n) => run.step("look", () => `Parcel ${n}`)(n)))),
    );
    const { head } = await sampleHistory(client, "q");
    const { bundleHash } = await client.captureArtifact({
      schema: "s",
      identity: { packageId: "q" },
      payload: { note: "A parcel" },
    });
    await client.recordExecution(
      call({ packageId: "q", revisionHash: head.revisionHash, inputArtifacts: [{ bundleHash, role: "note" }] }),
    );
    const matches = await listOf(client.runs.search("parcel"));
    expect([matches.length, new Set(matches.map(({ executionId }) => executionId)).size]).toEqual([561, 561]);
    const limited = await connect({
      url,
      token: (await client.createToken({ name: "q", scope: "read", prefixes: ["q"] })).token,
    });
    expect(await listOf(limited.runs.search("parcel"))).toMatchObject([
      { packageId: "q", run: null, excerpt: "note A parcel" },
    ]);
    await limited.close();
  });

  it("by meaning leads back to the call, and embeds each call once", async () => {
    const { at, client } = await setUp();
    await talk(at, "r", (say) => say([system("Be brief"), user("By boat?")], "By rail."));
    const embedder = {
      model: "two",
      embedTexts: vi.fn(async (texts) => texts.map((text) => (/boat|ferry/.test(text) ? [1, 0] : [0, 1]))),
    };
    for (const added of [2, 0])
      expect(await client.vectors.addFromRuns("p", "calls", { embedder })).toMatchObject({ added });
    expect(embedder.embedTexts.mock.calls).toEqual([[["By boat?", "By rail."]]]);
    const [{ id: executionId }] = (await client.runs.get("p", "r")).steps;
    expect((await client.vectors.search("p", "calls", { text: "ferry", k: 1, embedder })).matches).toMatchObject([
      { metadata: { run: "r", executionId, text: "By boat?" } },
    ]);
  });
});
