import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished, vi } from "vitest";
import { reportFailure } from "../../clients/cli/failure.ts";
import { createProgram } from "../../clients/cli/program.ts";

export const CLI = fileURLToPath(new URL("../../dist/cli.cjs", import.meta.url));

function environment(cwd, env) {
  // Reading extra certificates slows each start, and the tests stay on loopback.
  const isKept = ([name]) => !/^(?:THREADSEAL_|NODE_EXTRA_CA_CERTS$)/.test(name);
  return { ...Object.fromEntries(Object.entries(process.env).filter(isKept)), ...env, HOME: cwd, USERPROFILE: cwd };
}

export function start(cwd, args, env = {}) {
  return spawn(process.execPath, [CLI, ...args], { cwd, env: environment(cwd, env) });
}

async function inChild(cwd, args, env, input) {
  const child = start(cwd, args, env);
  child.stdin.end(input);
  const [out, errors, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, "close"),
  ]);
  return { code, out, errors };
}

function setEnvironment(next) {
  for (const name of Object.keys(process.env)) if (!(name in next)) delete process.env[name];
  for (const [name, value] of Object.entries(next))
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
}

async function inThisProcess(cwd, args, env) {
  const [out, errors, before] = [[], [], { cwd: process.cwd(), env: { ...process.env } }];
  const capture = (stream, pieces) =>
    vi.spyOn(stream, "write").mockImplementation((piece) => pieces.push(Buffer.from(piece)) > 0);
  const spies = [capture(process.stdout, out), capture(process.stderr, errors)];
  process.chdir(cwd);
  setEnvironment(environment(cwd, env));
  try {
    await createProgram()
      .parseAsync(args, { from: "user" })
      .catch((error) => {
        process.exitCode = reportFailure(error, args.includes("--json"));
      });
    return { code: process.exitCode ?? 0, out, errors };
  } finally {
    process.exitCode = 0;
    for (const spy of spies) spy.mockRestore();
    setEnvironment(before.env);
    process.chdir(before.cwd);
  }
}

/** These start programs, read standard input, or need files that only the build has. */
const NEEDS_A_PROCESS = ["run", "tap", "mcp", "serve", "view", "demo", "-", "--help", "--version"];

/** The folder, the variables and the output are the whole process's, so commands take turns. */
let lastCommand = Promise.resolve();

function runner(cwd, env, needsProcess) {
  return async (...args) => {
    const { input, ...moreEnv } = typeof args.at(-1) === "object" ? args.pop() : {};
    const allEnv = { ...env, ...moreEnv };
    const running = lastCommand.then(() =>
      input !== undefined || "NODE_OPTIONS" in allEnv || needsProcess(args)
        ? [inChild(cwd, args, allEnv, input)]
        : inThisProcess(cwd, args, allEnv).then((result) => [result]),
    );
    lastCommand = running.catch(() => {});
    const { code, out, errors } = await (await running)[0];
    const [bytes, stderr] = [Buffer.concat(out), Buffer.concat(errors).toString()];
    return { code, stdout: bytes.toString(), stderr, bytes, json: () => JSON.parse(bytes.toString()) };
  };
}

/** Runs commands with `cwd` as their working and home folder: in this process where they can, which saves their start. */
export function commandIn(cwd, env = {}) {
  return runner(cwd, env, (args) => args.some((arg) => NEEDS_A_PROCESS.includes(arg)));
}

/** Like `commandIn`, but always runs the built command. */
export function builtCommandIn(cwd, env = {}) {
  return runner(cwd, env, () => true);
}

export async function serveProcess(cwd, ...args) {
  const child = start(cwd, ["serve", "--port", "0", ...args], {});
  const exited = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  const [line] = await once(child.stdout, "data");
  return { child, exited, url: String(line).trim() };
}
