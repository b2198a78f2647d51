// HTTP clients in other languages, under a private CA and behind a company's proxy.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { frameworksEnvironment, pythonEnvironment } from "../../scripts/python/environment.ts";
import { succeed } from "../python/support.ts";
import { company, privateCa } from "../support/network.ts";
import { expectRoundTrip, workbench } from "../support/runs.ts";
import { newServer } from "../support/stores.ts";

const [SOURCE, BUILT] = [resolve("test/outside/clients"), mkdtempSync(join(tmpdir(), "clients-"))];
const [GO, JAVA] = [join(BUILT, "ask"), ["java", "-cp", BUILT, "Ask"]];
const CURL = ["curl", "--silent", "--show-error", "--data", '{"model":"m","messages":[]}'];
const MODELS = "https://models.corp.test/v1";

let python;
beforeAll(async () => {
  await succeed("go", ["build", "-o", GO, join(SOURCE, "ask.go")]);
  await succeed("javac", ["-d", BUILT, join(SOURCE, "Ask.java")]);
  python = [await frameworksEnvironment(), join(SOURCE, "ask.py")];
});
afterAll(() => rmSync(BUILT, { recursive: true }));

it.each([
  ["Go", () => [GO, MODELS]],
  ["curl", () => [...CURL, `${MODELS}/chat/completions`]],
  ...["httpx", "requests", "aiohttp", "http_client"].map((name) => [
    `Python's ${name}`,
    () => [...python, name, MODELS],
  ]),
])("records %s, with its URL in the code", async (_, program) => {
  const bench = await workbench();
  const { proxy, env } = await company(bench.standIn);
  await expectRoundTrip(bench, program(), { env, replayEnv: { HTTPS_PROXY: proxy.url } });
  expect(new Set(proxy.asked)).toEqual(new Set(["models.corp.test:443"]));
});

it.each([
  ["Java", [...JAVA, "OPENAI_BASE_URL"]],
  ["Go", [GO, "$OPENAI_BASE_URL"]],
])("records %s through the base URL's variable", async (_, program) => {
  await expectRoundTrip(await workbench(), program);
});

it("tells a Java program with a variable of its own to use --upstream, which records it", async () => {
  const bench = await workbench();
  const [program, env] = [[...JAVA, "MODEL_URL"], { MODEL_URL: `${bench.standIn.url}/v1` }];
  expect(await bench.online("run", "-p", "p", "--strict", "--", ...program, env)).toMatchObject({
    code: 4,
    stdout: expect.stringContaining("Answer 1"),
    stderr: expect.stringContaining("--upstream ENV=URL"),
  });
  await expectRoundTrip(bench, program, { env, flags: ["--upstream", "MODEL_URL"] });
});

it("leaves a host unopened when its client has other roots than the run's", async () => {
  const [{ online, standIn }, ca] = [await workbench(), await privateCa()];
  const url = `https://localhost:${await standIn.secure(ca)}/v1/chat/completions`;
  const program = [...CURL, "--cacert", ca.file, url];
  const unread = {
    stdout: expect.stringContaining("Answer"),
    stderr: expect.stringContaining("TLS that only its client can open"),
  };
  expect(await online("run", "-p", "p", "--", ...program)).toMatchObject({ code: 0, ...unread });
  // With that root among the user's too, nothing shows beforehand that this client takes no other.
  const twice = await online("run", "-p", "p", "--", ...program, url, { SSL_CERT_FILE: ca.file });
  expect([twice, twice.stderr]).toMatchObject([unread, expect.stringContaining("does not trust this run's CA")]);
});

describe("in Python", () => {
  it("a client that dodges the proxy is named, and cannot make a replay say `as recorded`", async () => {
    const [{ record, replay, standIn }, other] = [await workbench(), await workbench()];
    for (const { port } of [standIn, other.standIn]) {
      const program = [...python, "socket", `http://127.0.0.1:${port}/v1`];
      expect(await record(program)).toMatchObject({
        stdout: expect.stringContaining("Answer 1"),
        stderr: expect.stringContaining(`Not recorded: 127.0.0.1:${port} (a connection that went round the proxy)`),
      });
      const again = await replay(program);
      expect([again.code, again.stderr.includes("as recorded")]).toEqual([port === standIn.port ? 1 : 0, false]);
    }
    expect(standIn.seen).toHaveLength(1);
  });

  it("the user's own sitecustomize still runs", async () => {
    const { online, folder } = await workbench();
    mkdirSync(join(folder, "own"));
    writeFileSync(join(folder, "own/sitecustomize.py"), "word = 'mine'\n");
    const program = [python[0], "-c", "import sitecustomize; print(sitecustomize.word)"];
    expect((await online("run", "-p", "p", "--", ...program, { PYTHONPATH: "own" })).stdout).toBe("mine\n");
  });

  it("a step joins the run around it, and is just called outside one", async () => {
    const bench = await workbench();
    const code = `
import asyncio, random
from threadseal import step

@step
def book(city, nights=1):
    with open("bookings.txt", "a") as file: file.write(city[0])
    if city == "Nowhere": raise KeyError(city)
    return {"room": random.random(), "nights": 1.0}

@step(name="slowly")
async def book_slowly(city):
    await asyncio.sleep(random.random() / 20)
    return book(city)

async def main():
    return await asyncio.gather(*(book_slowly("Rome") for _ in range(6)))

print("Answers:", book("Oslo"), asyncio.run(main()))
try: book("Nowhere")
except KeyError as error: print(error)`;
    const program = [await pythonEnvironment(), "-c", code];
    await expectRoundTrip(bench, program, { calls: 8 });
    expect(readFileSync(join(bench.folder, "bookings.txt"), "utf8")).toBe("ORRRRRRN");
    expect(await succeed(program[0], program.slice(1), { cwd: bench.folder })).toMatch(/'Nowhere'\n$/);
  });

  it("a run with no call does not hide an earlier one from Recorder.replay", async () => {
    const [{ online, offline, folder }, { url }, interpreter] = [
      await workbench(),
      await newServer(),
      await pythonEnvironment(),
    ];
    const program = (start, result) => [
      interpreter,
      "-c",
      `from threadseal import *\nwith Recorder.${start} as run: print(run.step(lambda: ${result})())`,
    ];
    const inStore = (mode) => `${mode}(Client("${url}"), "p")`;
    expect((await online("run", "-p", "p", "--url", url, "--", ...program(inStore("record"), 7))).stdout).toBe("7\n");
    await Promise.all([
      offline("export", "-p", "p", "--url", url, "-o", "p.tseal"),
      offline("key", "--url", url, "-o", "key.pem"),
    ]);
    for (const start of [inStore("replay"), 'replay_container("p.tseal", trust=[open("key.pem").read()])'])
      expect(await succeed(interpreter, program(start, 0).slice(1), { cwd: folder })).toBe("7\n");
  });
});
