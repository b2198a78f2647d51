import { describe, expect, it } from "vitest";
import { asking, chat, expectRoundTrip, workbench } from "../../support/runs.ts";

describe("a run's start and end", () => {
  it("hold the redacted command and the exit code, even with no call", async () => {
    const { record, replay, script, mark, everythingKept } = await workbench();
    const secrets = ["--api-key", "secret-1", "--token=secret-2", "https://me:secret-3@db.test/", "kari@example.com"];
    const live = await record([...script("process.exit(9)"), ...secrets, "Oslo"], "--redact", "emails");
    expect(live).toMatchObject({ code: 9, stderr: expect.stringMatching("exit code 9, likely before its first call") });
    expect((await mark("run-start")).command.at(-1)).toBe("Oslo");
    expect(await mark("run-end")).toMatchObject({ exitCode: 9, signal: null, calls: 0, unrecorded: [] });
    expect(await everythingKept()).not.toMatch(/secret-|kari@/);
    expect(await replay(script(""))).toMatchObject({
      code: 0,
      stderr: "Replayed 0 calls.\nThe program ended with exit code 0, and when it was recorded with exit code 9.\n",
    });
  });

  it("hold a signal and the counts, and leave BRANCH:ROLE to the last call", async () => {
    const { online, script, mark, executions, offline } = await workbench();
    const program = script(`${asking(chat("busy"), chat("last"))} process.kill(process.pid, "SIGKILL");`);
    await online("run", "-p", "p", "-b", "crash", "--", ...program);
    expect(await mark("run-end")).toMatchObject({ exitCode: null, signal: "SIGKILL", calls: 2, failures: 1 });
    expect(await executions()).toHaveLength(2);
    expect((await offline("cat", "crash:response", "-p", "p")).stdout).toContain("Answer 2");
  });

  it("do not hide an earlier run that has calls", async () => {
    const { record, replay, script } = await workbench();
    const program = script(asking(chat("a")));
    const live = await record(program);
    await record(script("process.exit(1)"));
    expect(await replay(program)).toMatchObject({ code: 0, stdout: live.stdout });
  });
});

describe("a replay that diverges names the flag that lets it pass:", () => {
  const withResult = (content) => ({
    model: "m",
    messages: [
      {
        role: "assistant",
        tool_calls: [{ id: "call_1", type: "function", function: { name: "weather", arguments: "{}" } }],
      },
      { role: "tool", tool_call_id: "call_1", content },
    ],
  });

  it.each([
    [
      "--ignore-text dates",
      [chat("It is Friday, 1 May 2026 at 9:15 AM")],
      [chat("It is Monday, 21 December 2026 at 10:02 PM")],
      "as recorded",
    ],
    [
      "--ignore-text uuids",
      [chat(`Ticket ${crypto.randomUUID()}`)],
      [chat(`Ticket ${crypto.randomUUID()}`)],
      "as recorded",
    ],
    [
      "--ignore-tool-results",
      [chat("a"), withResult("Rain")],
      [chat("a"), withResult("Snow")],
      /calls\.\nTool results differed.*"Rain" → "Snow".*Tools inside the program ran again/s,
    ],
    [
      "--allow-unused",
      [chat("a"), chat("b", "Find a hotel")],
      [chat("a")],
      /call\.\n1 recorded call never came.*"Find a hotel"/s,
    ],
  ])("%s", async (flags, recorded, now, said) => {
    const { record, replay, script } = await workbench();
    const [live, program] = [await record(script(asking(...recorded))), script(asking(...now))];
    expect(await replay(program)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`${flags} would let this pass`),
    });
    expect(await replay(program, ...flags.split(" "))).toMatchObject({
      code: 0,
      stdout: `${live.stdout.split("\n", now.length).join("\n")}\n`,
      stderr: expect.stringMatching(said),
    });
  });
});

it("ignores the text of a pattern, and nothing beside it", async () => {
  const { record, replay, script } = await workbench();
  await record(script(asking(chat("Order A-17 to Oslo"))));
  const codeOf = async (text, pattern = "A-\\d+") =>
    (await replay(script(asking(chat(text))), "--ignore-text", pattern)).code;
  expect([await codeOf("Order A-203 to Oslo"), await codeOf("Order A-203 to Rome"), await codeOf("", "(")]).toEqual([
    0, 1, 2,
  ]);
});

it("goes live at a model call on another model, as a run that replays by itself", async () => {
  const { record, online, replay, script, standIn } = await workbench();
  const program = script(asking(chat("a"), chat("b"), chat("c")));
  const live = await record(program);
  const fork = (...flags) => online("run", "--replay", "p", "--json", ...flags, "--", ...program);
  const forked = await fork("--fork-at", "2", "--set", "model=larger", "--set", "temperature=0");
  expect(forked.json()).toMatchObject({ replayed: 1, asRecorded: false });
  expect(standIn.seen.slice(3).map(({ body }) => JSON.parse(body))).toEqual(
    ["b", "c"].map((text) => ({ ...chat(text), model: "larger", temperature: 0 })),
  );
  const again = await replay(program, "--branch", forked.json().branch);
  expect([again.code, again.stdout.match(/Answer \d/g)]).toEqual([0, ["Answer 1", "Answer 4", "Answer 5"]]);
  expect((await replay(program)).stdout).toBe(live.stdout);
  expect(await fork("--fork-at", "4")).toMatchObject({ code: 2, stderr: expect.stringContaining("fewer model calls") });
});

it("gives identical calls that overlap the answers they had, though the first was answered last", async () => {
  const waiting = [];
  const bench = await workbench({
    "/v1/chat/completions": (response) => {
      if (waiting.push(response) === 3)
        waiting.forEach((each, n) => void setTimeout(() => each.end(`Answer ${n}`), 60 - 30 * n));
    },
  });
  const program = bench.script(`const answers = [];
    for (const _ of [1, 2, 3]) {
      answers.push(fetch(process.env.OPENAI_BASE_URL + "/chat/completions", { method: "POST", body: "{}" }).then((answer) => answer.text()));
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    console.log(await Promise.all(answers));`);
  await expectRoundTrip(bench, program, { calls: 3 });
});

it("gives a replay a placeholder for each provider's key", async () => {
  const { record, replay, script } = await workbench();
  const names = ["OPENAI", "ANTHROPIC", "GEMINI", "AZURE_OPENAI", "OPENROUTER", "GROQ", "MISTRAL"].map(
    (name) => `${name}_API_KEY`,
  );
  const program = script(
    `${asking(chat("a"))} console.log(${JSON.stringify(names)}.filter((name) => !process.env[name]));`,
  );
  await record(program);
  expect((await replay(program)).stdout).toMatch(/\n\[\]\n$/);
});
