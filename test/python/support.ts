import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { beforeAll, expect } from "vitest";
import { verifyContainer } from "../../clients/sdk/index.ts";
import { pythonEnvironment } from "../../scripts/python/environment.ts";

export const SLOW = 600_000;
const BRIDGE = fileURLToPath(new URL("bridge.py", import.meta.url));

/** The first install takes longer than a test may. */
export const installPythonFirst = () => beforeAll(async () => void (await pythonEnvironment()), SLOW);

export async function run(command, args, { input = "", cwd = undefined, env = {} } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  // A child that fails early closes its input; its exit code tells the story.
  child.stdin.on("error", () => {}).end(input);
  const [out, errors, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, "close"),
  ]);
  const stdout = Buffer.concat(out).toString();
  return { code, stdout, output: stdout + Buffer.concat(errors).toString() };
}

export async function succeed(command, args, options = {}) {
  const { code, stdout, output } = await run(command, args, options);
  expect(code, output.slice(-6000)).toBe(0);
  return stdout;
}

export async function askPython(task, lines) {
  const stdout = await succeed(await pythonEnvironment(), [BRIDGE, task], { input: `${lines.join("\n")}\n` });
  const answers = stdout.trimEnd().split("\n");
  expect(answers.length).toBe(lines.length);
  return answers.map((answer) => JSON.parse(answer));
}

async function typescriptVerdict(file, trust, anchorTrust) {
  try {
    const { verdict, history, anchors = [] } = await verifyContainer([file], trust, anchorTrust);
    const origins = verdict === "damaged" ? [] : (history?.origins ?? []);
    const seconds = (time) => (time ? Math.floor(Date.parse(time) / 1000) : "None");
    const told = [
      ...origins.map(({ role, seal, trust }) => `${role} ${seal.origin} ${seal.size} ${trust}`),
      ...origins.flatMap(({ gaps }) => gaps.map(({ start, end }) => `gap ${start} ${end}`)),
      ...anchors.map(({ kind, size, says = "None", existedBy }) => `${kind} ${size} ${says} ${seconds(existedBy)}`),
    ];
    return { verdict, origins: told };
  } catch (error) {
    return { verdict: error.code ?? String(error), origins: [] };
  }
}

/** Cases are `[name, expected verdict or error code, file, trust, anchors?]`. Both verifiers must also report the same origins, gaps and anchors. */
export async function expectVerdicts(cases) {
  const files = await Promise.all(cases.map(([, , file]) => file));
  const lines = cases.map(([, , , trust, anchors], i) =>
    JSON.stringify({ file: Buffer.from(files[i]).toString("base64"), trust, ...anchors }),
  );
  const fromPython = await askPython("verdict", lines);
  const wrong = [];
  for (const [i, [name, expected, , trust, anchors]] of cases.entries()) {
    const [python, typescript] = [fromPython[i], await typescriptVerdict(files[i], trust, anchors)];
    if (python.verdict !== expected || typescript.verdict !== expected)
      wrong.push(`${name}: expected ${expected}; Python ${python.verdict}; TypeScript ${typescript.verdict}`);
    else expect(python.origins, name).toEqual(typescript.origins);
  }
  expect(wrong).toEqual([]);
}
