import { execFile } from "node:child_process";
import { appendFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { CallEncoder } from "../clients/recorder/call-records.ts";
import type { Client } from "../clients/sdk/client.ts";
import { connect } from "../clients/sdk/connect.ts";
import { mapBounded } from "../shared/base/async.ts";
import { RECORDER } from "../shared/calls/call.ts";
import { Redactor } from "../shared/capture/redactor.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { prose } from "./support/prose.ts";
import { median, seconds } from "./support/timing.ts";

const NEEDLE = "Zanzibar ferry";

/** Runs of two calls, each with a new question and answer of 1 KB. `textPath` gets those words, and no repeat of them. */
async function fill(client: Client, packageId: string, runs: number, textPath: string): Promise<void> {
  await mapBounded(
    Array.from({ length: runs }, (_, n) => n),
    16,
    async (n) => {
      const [encoder, messages, time] = [
        new CallEncoder(packageId, new Redactor()),
        [] as object[],
        new Date().toISOString(),
      ];
      const steps = [0, 1].map((sequence) => {
        const [question, content] = [prose(1000), prose(1000) + (n % 1000 === 7 && sequence === 1 ? NEEDLE : "")];
        appendFileSync(textPath, `${question}\n${content}\n`);
        messages.push({ role: "user", content: question });
        const [asked, message] = [JSON.stringify({ model: "gpt-4o", messages }), { role: "assistant", content }];
        messages.push(message);
        const answer = JSON.stringify({
          choices: [{ message }],
          usage: { prompt_tokens: 250, completion_tokens: 250 },
        });
        const { artifacts, execution } = encoder.call({
          request: {
            upstream: "openai",
            method: "POST",
            path: "/chat/completions",
            headers: {},
            body: Buffer.from(asked),
          },
          response: { status: 200, headers: {}, body: Buffer.from(answer) },
          sequence,
          startedAt: time,
          finishedAt: time,
        });
        const metadata = {
          author: "bench",
          createdBy: RECORDER,
          message: "call",
          source: "ai" as const,
          timestamp: time,
        };
        return {
          artifacts: artifacts.map(({ value }) => value),
          execution,
          revision: { artifacts: execution?.outputArtifacts ?? [], metadata },
        };
      });
      await client.commitSteps({ packageId, steps, branch: { name: `run/${n}` } });
    },
  );
}

async function count(items: AsyncIterable<unknown>, most: number, expected: number): Promise<void> {
  let seen = 0;
  for await (const _ of items) if (++seen === most) break;
  if (seen !== expected) throw new Error(`Expected ${expected}, and got ${seen}`);
}

export function runs(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const [data, textPath] = [join(folder, "large"), join(folder, "large.txt")];
    const [small, large] = [await connect({ data: join(folder, "small") }), await connect({ data })];
    await fill(small, "p", 100, join(folder, "small.txt"));
    await fill(large, "p", 10_000, textPath);
    await Promise.all([small.seal("p"), large.seal("p")]);
    const run = promisify(execFile);
    const works = {
      few: () => count(small.runs.list({ packageId: "p" }), 50, 50),
      many: () => count(large.runs.list({ packageId: "p" }), 50, 50),
      search: () => count(large.runs.search(NEEDLE.toUpperCase(), { packageId: "p" }), 1000, 10),
      grep: () =>
        run("grep", ["-iF", NEEDLE.toUpperCase(), textPath], { env: { PATH: process.env.PATH, LC_ALL: "C.UTF-8" } }),
      command: () => run(process.execPath, ["dist/cli.cjs", "search", NEEDLE, "--data", data], { env: {} }),
    };
    const first = await seconds(works.search);
    const times = new Map(Object.keys(works).map((name) => [name, [] as number[]]));
    for (let round = 0; round < 11; round++)
      for (const [name, work] of Object.entries(works)) times.get(name)?.push(await seconds(work));
    await Promise.all([small.close(), large.close()]);
    const ms = (name: keyof typeof works): number => Math.round(1000 * median(times.get(name) ?? []));
    console.log(
      `  the newest 50 of 100 runs: ${ms("few")} ms; of 10,000: ${ms("many")} ms; ratio ${(ms("many") / ms("few")).toFixed(2)} (target 2)`,
    );
    console.log(
      `  searching 20,000 calls, ${(statSync(textPath).size / 1e6).toFixed(0)} MB of text: ${ms("search")} ms; grep -iF: ${ms("grep")} ms; ratio ${(ms("search") / ms("grep")).toFixed(1)} (target 5)`,
    );
    console.log(
      `  the command, with its start: ${ms("command")} ms; the first search, which makes the index: ${first.toFixed(1)} s`,
    );
  });
}
