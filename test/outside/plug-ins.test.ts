// Sample suites under the real pytest and Vitest, and the examples.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.ts";
import { installPythonFirst, run, succeed } from "../python/support.ts";
import { commandIn } from "../support/cli.ts";
import { OFFLINE, startStandIn } from "../support/stand-in.ts";
import { newServer, scratch } from "../support/stores.ts";
import { installIn } from "../support/suites.ts";

installPythonFirst();

const RUNNERS = {
  pytest: {
    start: async () => [await pythonEnvironment(), "-m", "pytest", "-q", "-o", "threadseal_options=--redact emails"],
    file: "test_agent.py",
    changes: "test_changes",
    loose: "TestOptions.test_loose_with_tools",
    alone: ["-k", "test_async"],
    parallel: ["-n", "2"],
  },
  vitest: {
    start: async () => [process.execPath, resolve("node_modules/vitest/vitest.mjs"), "run"],
    file: "agent.test.js",
    changes: "agent - changes",
    loose: "agent - loose with tools",
    alone: ["-t", "async"],
    parallel: ["--pool", "threads", "--maxWorkers", "2"],
  },
};

const OURS = Object.fromEntries(
  Object.keys(process.env).flatMap((name) => (/^(?:VITEST|CI$|THREADSEAL_)/.test(name) ? [[name, undefined]] : [])),
);

it.each(Object.keys(RUNNERS))("records a suite under %s, and replays it in a fresh clone", async (runner) => {
  const { start, file, changes, loose, alone, parallel } = RUNNERS[runner];
  const [standIn, tools] = [
    await startStandIn(),
    await startStandIn({ "/weather": (response) => response.end("sun") }),
  ];
  const project = installIn(join(scratch(), "my projéct"), "test/outside/suites", `examples/${runner}`);
  const [program, ...first] = await start();
  const order = (n) => `0b8f6f0e-3f0b-4a52-9c55-6f1f0c2a700${n}`;
  async function suite(env, ...args) {
    const shared = { ...OURS, NO_COLOR: "1", HOME: scratch(), TOOL_URL: `${tools.url}/weather`, ORDER: order(2) };
    return run(program, [...first, ...args], { cwd: project, env: { ...shared, ...env } });
  }
  const expectRun = ({ code, output }, wanted, ...texts) => {
    expect(code, output).toBe(wanted);
    for (const text of texts) expect(output).toMatch(text);
  };
  const [live, recordings] = [{ ...standIn.environment, ORDER: order(1) }, join(project, "__threadseal__", file)];

  expectRun(await suite({ ...live, CI: "true" }), 1, "8 failed", "in CI none is made");
  expect(standIn.seen).toEqual([]);
  expectRun(await suite(live, ...parallel), 0, "8 passed", `Recorded __threadseal__/${file}/${changes}.tseal`);
  expect([readdirSync(recordings).length, standIn.seen.length, tools.seen.length]).toEqual([6, 9, 1]);
  expectRun(await suite({ ...live, THREADSEAL_RECORD: "1" }, ...alone), 0, "1 passed");
  expect(standIn.seen).toHaveLength(11);
  const shown = await commandIn(project)("show", join(recordings, `${loose}.tseal`));
  expect(shown.stdout).toMatch(`Order ${order(1)} of [REDACTED]`);

  // With no base URL the clients ask for the provider's own host, over TLS. A call that got out would meet this dead proxy.
  for (const server of [standIn, tools]) server.stop();
  const clone = {
    ...OFFLINE,
    OPENAI_BASE_URL: undefined,
    OPENAI_API_KEY: undefined,
    HTTPS_PROXY: "http://127.0.0.1:9",
    CI: "true",
  };
  expectRun(await suite(clone), 0, "8 passed");
  expectRun(await suite(clone, ...parallel), 0, "8 passed");
  const one = await suite(clone, ...alone);
  expectRun(one, 0, "1 passed");
  expect(one.output).not.toMatch("No test uses");

  cpSync(join(recordings, `${changes}.tseal`), join(recordings, "renamed.tseal"));
  const edited = readFileSync(join(recordings, `${loose}.tseal`));
  edited[200] ^= 1;
  writeFileSync(join(recordings, `${loose}.tseal`), edited);
  expectRun(
    await suite({ ...clone, QUESTION: "Tromsø?" }, ...parallel),
    1,
    "3 failed",
    "5 passed",
    '"Oslo?" → "Tromsø?"',
    '"Bergen?" → "Tromsø?"',
    `No test uses __threadseal__/${file}/renamed.tseal`,
  );
  rmSync(join(project, "__threadseal__/keys"), { recursive: true });
  expectRun(await suite(clone, ...alone), 1, "signed by a key that is not in __threadseal__/keys");
});

it("says how to get the command, and leaves a pytest suite with no mark alone", async () => {
  const [cwd, python] = [scratch(), await pythonEnvironment()];
  const pytest = () => run(python, ["-m", "pytest", "-q"], { cwd, env: { ...OURS, PATH: cwd } });
  writeFileSync(join(cwd, "test_a.py"), 'import os\ndef test_plain(): assert "THREADSEAL_RUN" not in os.environ\n');
  expect((await pytest()).code).toBe(0);
  writeFileSync(join(cwd, "test_b.py"), "import pytest\n@pytest.mark.threadseal\ndef test_marked(): pass\n");
  expect((await pytest()).output).toMatch(/npm install --global threadseal.*1 passed, 1 error/s);
});

it.each(["js", "py"])("runs the LangGraph example in .%s", async (language) => {
  const cwd = installIn(scratch(), "examples/langgraph");
  const [program, env] = [
    language === "js" ? process.execPath : await pythonEnvironment(),
    { THREADSEAL_URL: (await newServer()).url },
  ];
  const example = (...args) => succeed(program, [`approval.${language}`, ...args], { cwd, env });
  expect([await example(), await example("yes")]).toEqual(["Book it?\n", "Oslo: yes\n"]);
});
