import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { start } from "../../support/cli.ts";
import { flipped } from "../../support/files.ts";
import { entriesOf } from "../../support/history.ts";
import { asking, chat, workbench } from "../../support/runs.ts";
import { newServer } from "../../support/stores.ts";

const STREAM = { "content-type": "text/event-stream" };

describe("the program", () => {
  it("keeps its input, output, arguments and exit code", async () => {
    const { online, script } = await workbench();
    const program = script(
      `for await (const bytes of process.stdin) process.stdout.write(bytes); console.error(process.argv[2]); process.exitCode = 7;`,
    );
    const input = randomBytes(100_000);
    const result = await online("run", "-p", "p", "--", ...program, "--json", { input });
    expect([result.code, result.bytes.equals(input), result.stderr]).toEqual([
      7,
      true,
      expect.stringMatching(/^--json\n.*made no call/),
    ]);
    expect(await online("run", "-p", "p", "--", "no-such-program")).toMatchObject({
      code: 2,
      stderr: expect.stringMatching("no such command"),
    });
  });

  it("gets the signal that `run` gets, and its last call is recorded", async () => {
    const { folder, standIn, script, executions } = await workbench();
    const child = start(
      folder,
      ["run", "-p", "p", "--", ...script(`${asking(chat("a"))} setInterval(() => {}, 1000);`)],
      standIn.environment,
    );
    await once(child.stdout, "data");
    child.kill("SIGTERM");
    expect([await once(child, "close"), (await executions()).length]).toEqual([[null, "SIGTERM"], 1]);
  });
});

describe("a stream", () => {
  it("passes and replays byte for byte, with comments, blank lines and a split character", async () => {
    const bytes = Buffer.from(': ping\r\n\r\n\n\ndata: {"a":  "é"}\n\n: ping\n\ndata:\n\n');
    const split = bytes.indexOf("é") + 1;
    const { record, replay, script } = await workbench({
      "/v1/raw": (response) =>
        response
          .writeHead(200, STREAM)
          .write(bytes.subarray(0, split), () => setTimeout(() => response.end(bytes.subarray(split)), 20)),
    });
    const program = script(
      `for await (const piece of (await fetch(process.env.OPENAI_BASE_URL + "/raw")).body) process.stdout.write(piece);`,
    );
    expect([(await record(program, "--redact", "keys")).bytes, (await replay(program)).bytes]).toEqual([bytes, bytes]);
  });

  it("that stays open reaches the caller at once, and is incomplete when the caller or the upstream leaves", async () => {
    const { record, replay, script, executions } = await workbench({
      "/v1/open": (response) => response.writeHead(200, STREAM).write("data: first\n\n"),
      "/v1/broken": (response) =>
        response.writeHead(200, STREAM).write("data: last\n\n", () => setTimeout(() => response.destroy(), 50)),
    });
    const program = script(`
      const open = async (path) => (await fetch(process.env.OPENAI_BASE_URL + path)).body.getReader();
      const show = async (reader) => console.log(await reader.read().then(({ value }) => String(Buffer.from(value)).trim(), () => "broke"));
      const first = await open("/open");
      await show(first);
      await first.cancel();
      const second = await open("/broken");
      await show(second);
      await show(second);`);
    expect([(await record(program)).stdout, (await replay(program)).stdout]).toEqual(
      Array(2).fill("data: first\ndata: last\nbroke\n"),
    );
    expect((await executions()).map(({ status, parameters }) => `${status} ${parameters.call.incomplete}`)).toEqual([
      "failure caller",
      "failure upstream",
    ]);
  });
});

it("keeps every kind of credential out of the record, and replays under others", async () => {
  const { record, replay, script, standIn, everythingKept } = await workbench({
    "/tool/find": (response, { headers, url }) =>
      response
        .writeHead(401, { "set-cookie": ["a=secret-cookie-1; Path=/", "b=secret-cookie-2"] })
        .end(`Wrong key ${headers["x-api-key"]} for ${url}, secret-cookie-2`),
  });
  const program = (n) =>
    script(`const answer = await fetch(process.env.TOOL + "/find?q=1&key=secret-query-${n}", { method: "POST", body: '{"api_key":"secret-field-${n}"}',
      headers: { authorization: "Bearer secret-bearer-${n}", "x-api-key": "secret-header-${n}", "x-amz-security-token": "secret-token-${n}", "x-odd": "secret-odd-${n}" } });
      console.log(answer.status, await answer.text());`);
  const live = await record(program(1), "--upstream", `TOOL=${standIn.url}/tool?code=secret-base-1`);
  expect(live.stdout).toBe(
    "401 Wrong key secret-header-1 for /tool/find?code=secret-base-1&q=1&key=secret-query-1, secret-cookie-2\n",
  );
  expect((await everythingKept()) + live.stderr).not.toMatch("secret-");
  expect(await replay(program(2))).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^401 Wrong key \[REDACTED\] for/),
  });
});

it("forwards only under the base URL that it gave out", async () => {
  const { record, script, standIn } = await workbench();
  const program = script(`import http from "node:http"; import { readFileSync } from "node:fs";
    const { variables } = JSON.parse(readFileSync(process.env.THREADSEAL_RUN));
    const status = (variable, path, headers) => new Promise((resolve) => http.get(new URL(variables[variable].ours).origin, { path, headers, agent: false }, (answer) => resolve(answer.resume().statusCode)));
    console.log(await status("OPENAI_BASE_URL", "/v1/../admin"), await status("OPENAI_BASE_URL", "${standIn.url}/v1/x"),
      await status("OPENAI_BASE_URL", "/v1/x", { host: "site.example" }), await status("AWS_ENDPOINT_URL_BEDROCK_RUNTIME", "/model/m/converse"));`);
  expect([(await record(program)).stdout, standIn.seen]).toEqual(["404 404 404 404\n", []]);
});

describe("a replay", () => {
  it("matches in any order of calls and keys, and ignores the fields that are named", async () => {
    const { record, replay, script } = await workbench();
    const body = (text, id) => ({ ...chat(text), metadata: { trace_id: id } });
    const live = (await record(script(asking(body("a", 1), body("b", 2))))).stdout.split("\n");
    const reordered = { metadata: { trace_id: 3 }, messages: [{ content: "b", role: "user" }], model: "m" };
    const program = script(asking(reordered, body("a", 4)));
    expect(await replay(program, "--ignore", "trace_id")).toMatchObject({
      code: 0,
      stdout: `${live[1]}\n${live[0]}\n`,
    });
    expect(await replay(program)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("~ body.metadata.trace_id: 2 → 3"),
    });
  });

  it("stops at a call that differs, is one too many or never comes", async () => {
    const { record, replay, script, offline, folder } = await workbench();
    const calls = [chat("Plan a trip"), chat("Book the train to Oslo"), chat("Find a hotel")];
    await record(script(asking(...calls)));
    const changed = await replay(
      script(`${asking(calls[0], chat("Book the train to Bergen"))} setInterval(() => {}, 1000);`),
    );
    expect(changed).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(
        '~ body.messages[0].content: "Book the train to Oslo" → "Book the train to Bergen"',
      ),
    });
    expect(await replay(script(asking(...calls, calls[2])))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching("more often than"),
    });
    expect(await replay(script(asking(calls[0])))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching("2 of the recorded calls never came"),
    });
    await offline("export", "-p", "p", "-o", "p.tseal");
    writeFileSync(join(folder, "p.tseal"), flipped(readFileSync(join(folder, "p.tseal")), 900));
    expect(await offline("run", "--replay", "p.tseal", "--", ...script('console.log("ran")'))).toMatchObject({
      code: 1,
      stdout: "",
    });
  });

  it("matches what a pattern of the user's redacted, which is itself not stored", async () => {
    const { record, replay, script, everythingKept } = await workbench();
    const program = (rest) => script(asking(chat(`The code is hunter2${rest}`)));
    await record(program(""), "--redact", "hunter2");
    expect(await everythingKept()).not.toMatch("hunter2");
    const codes = [await replay(program("")), await replay(program(" or so")), await replay(program(""), "--fork")].map(
      ({ code }) => code,
    );
    expect(codes).toEqual([0, 1, 2]);
  });

  it("forks from a file into another store, as a run that replays by itself", async () => {
    const { record, online, offline, script, standIn } = await workbench();
    const live = (await record(script(asking(chat("a"), chat("b"), chat("c"))))).stdout.split("\n");
    await Promise.all([offline("export", "-p", "p", "-o", "p.tseal"), offline("key", "-o", "key.pem")]);
    const program = script(asking(chat("a"), chat("c"), chat("new"), chat("b")));
    const forked = await online(
      "run",
      "--replay",
      "p.tseal",
      "--trust",
      "key.pem",
      "--fork",
      "--data",
      "other",
      "--json",
      "--",
      ...program,
    );
    const { branch, ...counts } = forked.json();
    expect([counts, standIn.seen.length]).toMatchObject([{ replayed: 2, recorded: 3, exitCode: 0 }, 5]);
    const again = await offline("run", "--replay", "-p", "p", "--branch", branch, "--data", "other", "--", ...program);
    expect([again.code, ...again.stdout.split("\n")]).toEqual([
      0,
      live[0],
      live[2],
      expect.stringMatching("Answer 4"),
      expect.stringMatching("Answer 5"),
      "",
    ]);
  });
});

it("stores a growing conversation once, and shows an erased piece in every call that used it", async () => {
  const { record, replay, script, store, executions, offline, everythingKept } = await workbench();
  const turns = Array.from({ length: 20 }, (_, n) => (n === 1 ? "My name is Kari" : `Turn ${n}`));
  const program = script(asking(...turns.map((_, n) => chat(...turns.slice(0, n + 1)))));
  const live = await record(program);
  const client = await store();
  const artifacts = (await entriesOf(client)).filter(({ entry }) => entry.kind === "artifact");
  const bundles = await Promise.all(artifacts.map(({ entry }) => client.getArtifact("p", entry.id)));
  const [named, ...others] = bundles.filter(({ artifactBundle }) => JSON.stringify(artifactBundle).includes("Kari"));
  expect([others, bundles.length]).toEqual([[], 20 * 3 + 4]);

  await client.eraseArtifact("p", named.bundleHash, { reason: "asked" });
  const recorded = await executions();
  const erasedIn = async (n) => (await offline("show", recorded[n].executionId, "--json")).json().erased;
  expect([await erasedIn(0), await erasedIn(1), await erasedIn(19)]).toEqual([
    [],
    [named.bundleHash],
    [named.bundleHash],
  ]);
  expect((await client.replayExecution(recorded[19].executionId)).erased).toEqual([
    `inputArtifacts.request piece ${named.bundleHash}`,
  ]);
  expect(await replay(program)).toMatchObject({ code: 0, stdout: live.stdout });
  expect([(await record(program)).code, (await executions()).length]).toEqual([0, 40]);
  expect(await everythingKept()).not.toMatch("Kari");
});

describe("with the store down", () => {
  async function downStore() {
    const { url, folder, stop } = await newServer();
    await stop();
    return { url, restart: () => newServer({ folder, port: Number(new URL(url).port) }) };
  }

  it("calls go through, and their records wait on disk until it is back", async () => {
    const [{ record, offline, script }, { url, restart }] = [await workbench(), await downStore()];
    const program = script(asking(chat("a"), chat("a", "b")));
    const live = await record(program, "--url", url);
    expect(live).toMatchObject({
      code: 0,
      stdout: expect.stringMatching("Answer 2"),
      stderr: expect.stringMatching("4 writes could not be stored"),
    });
    expect((await offline("flush", "--url", url)).code).toBe(4);
    const { client } = await restart();
    expect((await offline("flush", "--url", url, "--json")).json()).toEqual({ sent: 4 });
    expect((await offline("flush", "--url", url, "--json")).json()).toEqual({ sent: 0 });
    expect((await client.listExecutions("p")).items).toHaveLength(2);
    expect((await offline("run", "--replay", "p", "--url", url, "--", ...program)).stdout).toBe(live.stdout);
  });

  it("--strict fails them before they are sent", async () => {
    const [{ record, script, standIn, folder }, { url, restart }] = [await workbench(), await downStore()];
    const program = script(asking(chat("a")));
    expect(await record(program, "--url", url, "--strict")).toMatchObject({
      code: 4,
      stdout: expect.stringMatching("threadseal: Cannot reach"),
    });
    expect([standIn.seen, readdirSync(folder).includes(".threadseal-outbox")]).toEqual([[], false]);
    await restart();
    expect(await record(program, "--url", url, "--strict")).toMatchObject({
      code: 0,
      stdout: expect.stringMatching("Answer 1"),
    });
  });
});

it("records a provider that cannot be reached as the failure that the program saw", async () => {
  const { offline, replay, script } = await workbench();
  const program = script(asking(chat("a")));
  const live = await offline("run", "-p", "p", "--", ...program);
  expect([live.stdout, (await replay(program)).stdout]).toEqual([
    expect.stringMatching("Cannot reach openai: ECONNREFUSED"),
    live.stdout,
  ]);
});
