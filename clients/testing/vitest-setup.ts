// Runs in each worker before each test file, and so before any client that the file makes on import.
import { createRequire } from "node:module";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { afterEach, beforeAll, beforeEach, expect, type RunnerTask } from "vitest";
import { RUN_VARIABLE } from "../recorder/hooks/settings.ts";
import type { Answer, Request } from "./protocol.ts";

type Ask = (request: Request) => Promise<Answer>;

/** Without isolation a worker runs many files, and joins once. */
const JOINED = Symbol.for("threadseal.suite");
const worker = process as { [JOINED]?: Promise<Ask | undefined> };
const file = resolve(String(expect.getState().testPath));
/** Saving a recording may wait for a store. */
const TIMEOUT_MS = 120_000;

async function joinSuite(): Promise<Ask | undefined> {
  // Under `threadseal run`, that run has the whole suite.
  if (process.env[RUN_VARIABLE]) return undefined;
  const [port, secret = ""] = String(process.env.THREADSEAL_SUITE).split(":");
  const socket = connect({ port: Number(port), host: "127.0.0.1", noDelay: true });
  const lines = createInterface(socket)[Symbol.asyncIterator]();
  const ask: Ask = async (request) => {
    socket.ref().write(`${JSON.stringify(request)}\n`);
    const { value = '{"failure":"The suite\'s recorder has ended"}' } = await lines.next();
    socket.unref();
    const answer: Answer = JSON.parse(value);
    if (answer.failure) throw Object.assign(new Error(answer.failure), { name: "threadseal", stack: "" });
    for (const note of answer.notes ?? []) process.stderr.write(`threadseal: ${note}\n`);
    return answer;
  };
  const { variables, hooks = "" } = await ask({
    ask: "join",
    secret,
    environment: { ...process.env },
    files: [file],
    runsTests: true,
    again: false,
  });
  Object.assign(process.env, variables);
  createRequire(file)(join(hooks, "node.cjs")).trustRunsRoots();
  return ask;
}

/** The task and the `describe` blocks around it, the outermost first. */
const lineOf = (task: RunnerTask): RunnerTask[] => [...(task.suite ? lineOf(task.suite) : []), task];
const marksOf = (task: RunnerTask): unknown[] => [
  ...new Set(lineOf(task).flatMap(({ meta }) => (meta as { threadseal?: unknown }).threadseal ?? [])),
];
const isMarked = (task: RunnerTask): boolean => Boolean(marksOf(task).at(-1));
const nameOf = (task: RunnerTask): string =>
  lineOf(task)
    .map(({ name }) => name)
    .join(" - ");
const testsIn = (task: RunnerTask): RunnerTask[] => (task.type === "suite" ? task.tasks.flatMap(testsIn) : [task]);

worker[JOINED] ??= joinSuite();
const ask = await worker[JOINED];

if (ask) {
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads the fixtures that a hook uses from this pattern.
  beforeAll(({}, suite) =>
    ask({
      ask: "declare",
      file,
      names: testsIn(suite as RunnerTask)
        .filter(isMarked)
        .map(nameOf),
    }),
  );

  beforeEach(async ({ task }) => {
    if (!isMarked(task)) return;
    if (lineOf(task).some(({ concurrent }) => concurrent))
      throw new Error("A recorded test cannot be concurrent, since its calls could not be told from another's");
    const options = [
      JSON.parse(process.env.THREADSEAL_OPTIONS ?? "{}"),
      ...marksOf(task).filter((mark) => typeof mark === "object"),
    ];
    await ask({ ask: "begin", file, name: nameOf(task), options });
  }, TIMEOUT_MS);

  afterEach(async ({ task }) => {
    if (isMarked(task)) await ask({ ask: "end", passed: task.result?.state === "pass" });
  }, TIMEOUT_MS);
}
