// What replay adds to a test, as the slope between a short suite and a long one. The same tests also run unmarked and live.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { pythonEnvironment } from "../scripts/python/environment.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { median, seconds } from "./support/timing.ts";

const TESTS = 200;

const PYTEST = (mark: string): string => `
import os, httpx, pytest
client = httpx.Client(base_url=os.environ["MODEL"])
${mark}
@pytest.mark.parametrize("n", range(int(os.environ["TESTS"])))
def test_call(n):
    client.post("/v1/chat/completions", json={"model": "m", "messages": [{"role": "user", "content": f"{n}?"}]}).raise_for_status()
`;

const VITEST = (isMarked: boolean): string => `
import { expect, test } from "vitest";
test.for([...Array(Number(process.env.TESTS)).keys()])("call %i", { meta: { threadseal: ${isMarked} } }, async (n) => {
  const body = JSON.stringify({ model: "m", messages: [{ role: "user", content: n + "?" }] });
  expect(await (await fetch(process.env.MODEL + "/v1/chat/completions", { method: "POST", body })).json()).toHaveProperty("choices");
});
`;

function writeProject(folder: string): void {
  mkdirSync(join(folder, "node_modules/.bin"), { recursive: true });
  for (const [name, target] of Object.entries({
    threadseal: ".",
    vitest: "node_modules/vitest",
    ".bin/threadseal": "dist/cli.cjs",
  }))
    symlinkSync(resolve(target), join(folder, "node_modules", name));
  const files = {
    "test_marked.py": PYTEST("@pytest.mark.threadseal"),
    "test_plain.py": PYTEST(""),
    "marked.test.mjs": VITEST(true),
    "plain.test.mjs": VITEST(false),
    "marked.config.mjs": 'import { threadseal } from "threadseal/vitest"; export default { plugins: [threadseal()] };',
    "plain.config.mjs": "export default {};",
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
}

export async function suites(): Promise<void> {
  const python = await pythonEnvironment();
  const model = createServer((request, response) =>
    request.resume().on("end", () => response.setHeader("content-type", "application/json").end('{"choices":[]}')),
  ).listen(0, "127.0.0.1");
  await once(model, "listening");
  const runners = {
    pytest: (kind: string) => [python, "-m", "pytest", `test_${kind}.py`],
    Vitest: (kind: string) => [
      process.execPath,
      resolve("node_modules/vitest/vitest.mjs"),
      "run",
      "-c",
      `${kind}.config.mjs`,
      `${kind}.test`,
    ],
  };
  await inScratchFolder(async (cwd) => {
    writeProject(cwd);
    const env = {
      PATH: process.env.PATH,
      HOME: cwd,
      MODEL: `http://127.0.0.1:${(model.address() as AddressInfo).port}`,
    };
    for (const [name, commandFor] of Object.entries(runners)) {
      function time(kind: string, tests: number): Promise<number> {
        const [program = "", ...args] = commandFor(kind);
        return seconds(() => promisify(execFile)(program, args, { cwd, env: { ...env, TESTS: String(tests) } }));
      }
      await time("marked", TESTS + 1);
      const [starts, slopes] = [[] as number[], [] as number[]];
      while (slopes.length < 3) {
        const added = async (tests: number): Promise<number> =>
          (await time("marked", tests)) - (await time("plain", tests));
        const start = await added(1);
        starts.push(start);
        slopes.push(((await added(TESTS + 1)) - start) / TESTS);
      }
      console.log(
        `  ${name}: replay adds ${(1000 * median(slopes)).toFixed(0)} ms a test (target 50), and ${median(starts).toFixed(1)} s to the start`,
      );
    }
  }).finally(() => model.close());
}
