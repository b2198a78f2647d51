import { describe, expect, it } from "vitest";
import { AGENT, workbench } from "../../support/runs.ts";
import { KEYS } from "../../support/stand-in.ts";

describe.each([
  ["openai", "gpt-test", { temperature: 0.5 }, 12],
  ["anthropic", "claude-test", { max_tokens: 50 }, 12],
  ["bedrock", "vendor.model-v1:0", { maxTokens: 50 }, 12],
])("the real %s client", (provider, model, settings, calls) => {
  it("records, and replays from a file with the provider gone and no key", async () => {
    const { record, offline, standIn, executions, everythingKept } = await workbench();
    const live = await record([...AGENT, provider]);
    expect(live, live.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("Answer 1: é") });
    expect(standIn.seen.map(({ httpVersionMajor }) => httpVersionMajor)).toEqual(
      Array(calls).fill(provider === "bedrock" ? 2 : 1),
    );
    standIn.stop();

    const recorded = await executions();
    expect(recorded.map(({ status }) => status)).toEqual([...Array(calls - 2).fill("success"), "failure", "success"]);
    for (const execution of recorded.filter(({ status }) => status === "success"))
      expect(execution).toMatchObject({ provider, model, parameters: { usage: { inputTokens: 11, outputTokens: 7 } } });
    expect((await offline("runs", "--json")).json().runs).toMatchObject([
      {
        command: [...AGENT, provider],
        exitCode: 0,
        calls,
        failures: 1,
        inputTokens: 11 * (calls - 1),
        outputTokens: 7 * (calls - 1),
      },
    ]);
    expect(recorded[0].parameters).toMatchObject(settings);
    expect(JSON.stringify(recorded)).not.toMatch(/Answer|And then/);
    const kept = (await everythingKept()) + live.stderr;
    expect([kept.includes("And then?"), Object.values(KEYS).filter((key) => kept.includes(key))]).toEqual([true, []]);

    await offline("key", "-o", "key.pem");
    const replay = (...flags) =>
      offline("run", "--replay", "kept.tseal", "--data", "none", ...flags, "--", ...AGENT, provider);
    expect(await replay()).toMatchObject({ code: 3, stdout: "" });
    expect(await replay("--trust", "key.pem")).toMatchObject({ code: 0, stdout: live.stdout });
  });

  it("has an address redacted that was streamed two letters at a time, and still replays", async () => {
    const { record, replay, everythingKept } = await workbench();
    const program = [...AGENT, provider, "say:write to qzqzqz@example.com now"];
    expect((await record(program, "--redact", "emails")).stdout).toContain("qzqzqz@example.com");
    expect(await everythingKept()).not.toMatch(/qzqz|\\?"(?:qz|zq)\\?"/);
    expect(await replay(program)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("write to [REDACTED] now"),
    });
  });
});

it("reaches a Bedrock endpoint that speaks only HTTP/1.1", async () => {
  const { online, standIn } = await workbench();
  const result = await online("run", "-p", "p", "--", ...AGENT, "bedrock", "hello", {
    AWS_ENDPOINT_URL_BEDROCK_RUNTIME: standIn.url,
  });
  expect(result, result.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("Answer 3") });
});
