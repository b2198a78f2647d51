// Follows a guide as its reader would, and holds what the commands print to what the guide shows.
// THREADSEAL_WRITE_GUIDES=1 puts the real output into the guide instead.
import { execFile } from "node:child_process";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { CLI } from "./cli.ts";
import { startStandIn } from "./stand-in.ts";
import { scratch } from "./stores.ts";
import { installIn } from "./suites.ts";

const SESSION = /^```console\n(.*?)^```/gms;
const FILE = /^```\w+ title="(.+?)"\n(.*?)^```/gms;

/** What differs from one run to the next. */
const VARYING = [
  /\d{4}-?\d\d-?\d\d[T ][\d:.]+Z?(?:-[0-9a-f]{4})?/g,
  /\b(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{8,})\b/g,
  /\b[\d.,]+ ?(?:ms|s|kB|KiB|bytes)\b/g,
  /127\.0\.0\.1:\d+/g,
  // Calls that are stored together share one move of their branch, and sealing goes by the clock.
  /\b\d+ (?:entries|seals?)\b/g,
  // A changed byte of compressed data may or may not still inflate.
  /(?<=In blocks \d+ to \d+, ).*/g,
];
const steady = (text) =>
  VARYING.reduce((rest, pattern) => rest.replace(pattern, "#"), text)
    .replace(/[ \t]+/g, " ")
    .replace(/^ | $/gm, "")
    .trim();

/** It asks for trains, and writes the date properly only if it was told how. */
function scriptedAnswer(response, { body }) {
  const { model, messages, tools } = JSON.parse(body);
  const date = body.includes("YYYY-MM-DD") ? "2027-06-12" : "12 June";
  const call = { name: "find_trains", arguments: JSON.stringify({ to: "Bergen", date }) };
  const last = messages.at(-1);
  const message =
    tools && last.role !== "tool"
      ? { content: null, tool_calls: [{ id: "call_1", type: "function", function: call }] }
      : { content: last.content.includes("error") ? "There are no trains that day." : "Take the 08:25 from Oslo." };
  const usage = { prompt_tokens: Math.round(body.length / 4), completion_tokens: message.content ? 9 : 21 };
  const choice = { message: { role: "assistant", ...message }, finish_reason: message.content ? "stop" : "tool_calls" };
  response
    .writeHead(200, { "content-type": "application/json" })
    .end(JSON.stringify({ model, choices: [choice], usage }));
}

const filesOf = (name) => readFileSync(`docs/guides/${name}.md`, "utf8").matchAll(FILE);

/** `blanks` fills what the guide leaves to its reader, such as `<Url>`. A command must succeed, unless `echo $?` follows it. */
export async function followGuide(name, { env = {}, path = [], blanks = {} } = {}) {
  const page = `docs/guides/${name}.md`;
  const [text, home, tools] = [readFileSync(page, "utf8"), scratch(), scratch()];
  const project = installIn(join(home, "trip"));
  // Every guide uses the first one's agent.
  for (const [, file, content] of [...filesOf("debug-a-run"), ...filesOf(name)])
    writeFileSync(join(project, file), content);
  symlinkSync(CLI, join(tools, "threadseal"));
  const { environment } = await startStandIn({ "/v1/chat/completions": scriptedAnswer });
  const stepsOf = (session) => [...session.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)];
  const steps = [...text.matchAll(SESSION)].flatMap(([, session]) => stepsOf(session));
  const script = steps
    .map(([, command]) => command.replace(/<(\w+)>/g, (_, blank) => `'${blanks[blank]}'`))
    .map((command) => `${command}\nstatus=$?; printf '\\0%s\\0' $status; (exit $status)`);
  const PATH = [tools, ...path, dirname(process.execPath), process.env.PATH].join(delimiter);
  const running = promisify(execFile)("bash", ["-c", ["exec 2>&1", ...script, "true"].join("\n")], {
    cwd: project,
    env: { ...environment, ...env, PATH, HOME: home, LANG: "C.UTF-8", COLUMNS: "100" },
  });
  running.child.stdin.end();
  let printed = (await running).stdout.replaceAll(home, "~");
  for (const [blank, value] of Object.entries(blanks)) printed = printed.replaceAll(value, `<${blank}>`);
  const parts = printed.split("\0");
  const results = steps.map(([, command, shown], i) => ({
    command,
    shown,
    output: parts[2 * i],
    code: parts[2 * i + 1],
  }));
  if (process.env.THREADSEAL_WRITE_GUIDES) {
    const rest = [...results];
    const rewrite = (session) =>
      rest.splice(0, stepsOf(session).length).map(({ command, output }) => `$ ${command}\n${output}`);
    writeFileSync(
      page,
      text.replace(SESSION, (_, session) => `\`\`\`console\n${rewrite(session).join("")}\`\`\``),
    );
  }
  expect(results.length).toBeGreaterThan(3);
  for (const [i, { command, shown, output, code }] of results.entries()) {
    if (results[i + 1]?.command !== "echo $?") expect(code, `${command}\n${output}`).toBe("0");
    if (!process.env.THREADSEAL_WRITE_GUIDES) expect(steady(output), command).toBe(steady(shown));
  }
}
