import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { step } from "../../../clients/sdk/index.ts";
import { asking, chat, expectRoundTrip, workbench } from "../../support/runs.ts";

const SDK = new URL("../../../dist/index.js", import.meta.url);
const SERVER = fileURLToPath(new URL("booking-server.mjs", import.meta.url));
const mcpModule = (name) =>
  pathToFileURL(createRequire(import.meta.url).resolve(`@modelcontextprotocol/sdk/client/${name}.js`));

/** A second stand-in, which no variable names, so that it is no provider. */
async function toolHost() {
  const answer = (response) => response.end(`Sent ${Math.random()}`);
  const { standIn } = await workbench({
    "/email": answer,
    "/v1/traces": answer,
    "/oauth/token": (response) => response.end('{"access_token":"secret-1"}'),
  });
  const calling = (path) =>
    `console.log(await (await fetch("${standIn.url}${path}", { method: "POST", body: "{}" })).text());`;
  return { seen: standIn.seen, host: `127.0.0.1:${standIn.port}`, calling };
}

describe("other HTTP traffic", () => {
  it("passes and is named, and a replay says that it went live", async () => {
    const [{ record, replay, script }, { seen, host, calling }] = [await workbench(), await toolHost()];
    const program = script(asking(chat("a")) + calling("/email"));
    expect((await record(program)).stderr).toContain(`Not recorded: ${host} (no model call; --tools`);
    expect([(await replay(program)).stderr, seen.length]).toEqual([
      expect.stringContaining(`Replayed 1 call.\nWent live: ${host}`),
      2,
    ]);
  });

  it("is recorded under --tools, whose replay lets nothing out", async () => {
    const [bench, { seen, calling }] = [await workbench(), await toolHost()];
    const lines = asking(chat("a")) + calling("/email");
    const live = await expectRoundTrip(bench, bench.script(lines), { calls: 2, flags: ["--tools"] });
    expect(live.stderr).toContain("1 model call and 1 tool call");
    const other = await toolHost();
    expect([
      (await bench.replay(bench.script(lines + other.calling("/email?to=all")))).code,
      seen.length,
      other.seen,
    ]).toEqual([1, 1, []]);
  });

  it("goes to a --pass host in the replay too, which then does not say `as recorded`", async () => {
    const [{ record, replay, script, executions }, { seen, host, calling }] = [await workbench(), await toolHost()];
    const program = script(asking(chat("a")) + calling("/email"));
    await record(program, "--tools", "--pass", host);
    expect(await replay(program)).toMatchObject({
      code: 0,
      stderr: `Replayed 1 call.\nWent live: ${host} (let through).\n`,
    });
    expect([seen.length, (await executions()).length]).toEqual([2, 1]);
  });

  it("is never recorded if it is telemetry or asks for a token, and a replay holds that back", async () => {
    const [{ record, replay, script, everythingKept }, { seen, calling }] = [await workbench(), await toolHost()];
    const program = script(calling("/oauth/token") + asking(chat("a")) + calling("/v1/traces"));
    expect((await record(program, "--tools")).stderr).toMatch(
      /Recorded 1 call.*\(telemetry\).*\(a credential service\)/s,
    );
    expect(await everythingKept()).not.toMatch("secret-1");
    expect(await replay(program)).toMatchObject({ code: 0, stderr: expect.stringContaining("Held back") });
    expect(seen).toHaveLength(2);
  });
});

describe("a step", () => {
  it("joins the run around it, with its failures and the calls that it makes", async () => {
    const bench = await workbench();
    const program = bench.script(`import { appendFileSync } from "node:fs"; import { step } from "${SDK}";
      const book = step("book", async (city) => {
        appendFileSync("bookings.txt", city);
        await fetch(process.env.OPENAI_BASE_URL + "/chat/completions", { method: "POST", body: "{}" });
        if (city === "Nowhere") throw new RangeError("No such city");
        return { room: Math.random(), city };
      });
      console.log(await book("Oslo"), await book("Nowhere").catch(String));
      ${asking(chat("a"))}`);
    expect((await expectRoundTrip(bench, program, { calls: 5 })).stdout).toMatch("RangeError: No such city");
    expect(readFileSync(join(bench.folder, "bookings.txt"), "utf8")).toBe("OsloNowhere");
  });

  it("is not taken by a replay that does not have it", async () => {
    const { record, replay, script } = await workbench();
    const program = (city) => script(`import { step } from "${SDK}"; await step("book", console.log)("${city}");`);
    await record(program("Oslo"));
    expect(await replay(program("Rome"))).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining('"Oslo" → "Rome"'),
    });
  });

  it("is just called outside a run, whatever it returns", async () => {
    expect(await step("pair", (a, b) => new Set([a, b]))(1, 2)).toEqual(new Set([1, 2]));
  });
});

describe("tap", () => {
  /** The real MCP client, which hands its server little but PATH. */
  const booking = (
    ...cities
  ) => `import { Client } from "${mcpModule("index")}"; import { StdioClientTransport } from "${mcpModule("stdio")}";
    const client = new Client({ name: "agent", version: "1" });
    await client.connect(new StdioClientTransport({ command: "threadseal", args: ["tap", "--", process.execPath, ${JSON.stringify(SERVER)}] }));
    console.log((await client.listTools()).tools[0].name);
    for (const city of ${JSON.stringify(cities)}) console.log((await client.callTool({ name: "book", arguments: { city } })).content[0].text);
    await client.close();`;

  it("records an MCP server, replays without starting it, and starts it for a fork", async () => {
    const bench = await workbench();
    const bookings = () => readFileSync(join(bench.folder, "bookings.txt"), "utf8");
    const live = await expectRoundTrip(bench, bench.script(booking("Oslo") + asking(chat("a"))), { calls: 4 });
    expect(bookings()).toBe("started\nOslo\n");
    const forked = await bench.online("run", "--replay", "p", "--fork", "--", ...bench.script(booking("Oslo", "Rome")));
    expect(forked.stdout.split("\n")).toEqual([...live.stdout.split("\n", 2), expect.stringMatching(/in Rome$/), ""]);
    expect(bookings()).toBe("started\nOslo\nstarted\nRome\n");
  });

  it("only passes through outside a run", async () => {
    const { offline } = await workbench();
    const echo = "process.stdin.pipe(process.stdout); process.exitCode = 5";
    expect(await offline("tap", "--", process.execPath, "-e", echo, { input: "not JSON\r\n" })).toMatchObject({
      code: 5,
      stdout: "not JSON\r\n",
    });
  });
});
