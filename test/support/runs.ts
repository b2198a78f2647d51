import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { commandIn } from "./cli.ts";
import { blocksOf } from "./containers.ts";
import { all } from "./history.ts";
import { OFFLINE, startStandIn } from "./stand-in.ts";
import { newStore, scratch } from "./stores.ts";

export const AGENT = [process.execPath, fileURLToPath(new URL("../clients/recorder/agent.mjs", import.meta.url))];

/** A folder with a stand-in to record against. `offline` runs the command with no provider and no key. */
export async function workbench(routes = {}) {
  const [folder, standIn] = [scratch(), await startStandIn(routes)];
  const [online, offline] = [commandIn(folder, standIn.environment), commandIn(folder, OFFLINE)];
  const store = async () => (await newStore(join(folder, ".threadseal"))).client;
  let scripts = 0;
  return {
    folder,
    standIn,
    online,
    offline,
    store,
    record: (program, ...flags) => online("run", "-p", "p", ...flags, "--", ...program),
    replay: (program, ...flags) => offline("run", "--replay", "p", ...flags, "--", ...program),
    executions: () => store().then((client) => all((cursor) => client.listExecutions("p", { cursor }))),

    /** A program with `ask(body, base)`, which posts to a base URL, by default OpenAI's, and prints the answer. */
    script(code) {
      const path = join(folder, `script-${scripts++}.mjs`);
      const post = `fetch(base + "/chat/completions", { method: "POST", body: JSON.stringify(body) })`;
      writeFileSync(
        path,
        `const ask = async (body, base = process.env.OPENAI_BASE_URL) => console.log(await (await ${post}).text());\n${code}`,
      );
      return [process.execPath, path];
    },

    /** The payload of the last run's `run-start` or `run-end`. */
    async mark(role) {
      const client = await store();
      const { items } = await client.listEntries("p", { kind: "revision", order: "newest", limit: 1 });
      const { artifacts } = await client.getRevision(items[0].entry.id);
      const { bundleHash } = artifacts.find((each) => each.role === role);
      return (await client.getArtifact("p", bundleHash)).artifactBundle.payload;
    },

    /** All that the store and an export of it hold, as text, with what is in base64 decoded too. */
    async everythingKept() {
      await offline("export", "-p", "p", "-o", "kept.tseal");
      const root = join(folder, ".threadseal");
      const files = readdirSync(root, { recursive: true }).map((name) => join(root, name));
      const stored = files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path));
      const blocks = (await blocksOf(readFileSync(join(folder, "kept.tseal")))).map(({ data }) => data);
      const decode = (text) =>
        text + (text.match(/[A-Za-z0-9+/]{40,}/g) ?? []).map((run) => Buffer.from(run, "base64").toString("latin1"));
      return Buffer.concat(stored).toString("latin1") + decode(decode(Buffer.concat(blocks).toString("latin1")));
    },
  };
}

/** Script lines that ask each body in turn. */
export const asking = (...bodies) => bodies.map((body) => `await ask(${JSON.stringify(body)});`).join("\n");

/** A script line that asks at a base URL written in the code. */
export const askingAt = (base, text = "Hello") => `await ask(${JSON.stringify(chat(text))}, "${base}");`;

/** Records a program, and replays it with no key and nothing reaching the stand-in. Gives the recording's result. */
export async function expectRoundTrip(bench, program, { calls = 1, flags = [], env = {}, replayEnv = {} } = {}) {
  const live = await bench.online("run", "-p", "p", ...flags, "--", ...program, { ...env });
  expect(live, live.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("Answer") });
  expect(live.stderr).toMatch(`Recorded ${calls} call`);
  const reached = bench.standIn.seen.length;
  const again = await bench.offline("run", "--replay", "p", "--", ...program, { ...replayEnv });
  expect(again, again.stderr).toMatchObject({ code: 0, stdout: live.stdout });
  expect([again.stderr, bench.standIn.seen.length]).toEqual([expect.stringContaining("as recorded"), reached]);
  return live;
}

export const chat = (...contents) => ({ model: "m", messages: contents.map((content) => ({ role: "user", content })) });
