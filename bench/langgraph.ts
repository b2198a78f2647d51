import { execFile } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { pythonEnvironment } from "../scripts/python/environment.ts";
import { withServer } from "../scripts/with-server.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { median } from "./support/timing.ts";

type Figures = Record<"run" | "load" | "bytes", number>;

async function runGraph(steps: number, place: string): Promise<Omit<Figures, "bytes">> {
  const args = ["bench/support/checkpoints.py", String(steps), place];
  return JSON.parse((await promisify(execFile)(await pythonEnvironment(), args, { env: {} })).stdout);
}

/** The space is measured once the database is closed. */
function inFolder(work: (folder: string) => Promise<Omit<Figures, "bytes">>): Promise<Figures> {
  return inScratchFolder(async (folder) => {
    const times = await work(folder);
    const sizes = readdirSync(folder, { recursive: true, encoding: "utf8" }).map(
      (name) => statSync(join(folder, name)).size,
    );
    return { ...times, bytes: sizes.reduce((sum, size) => sum + size) };
  });
}

/** Python's saver, through `serve`, beside SqliteSaver. */
export async function langgraph(): Promise<void> {
  for (const steps of [100, 1000]) {
    const rounds: { ours: Figures; theirs: Figures }[] = [];
    while (rounds.length < 3) {
      const theirs = await inFolder((folder) => runGraph(steps, join(folder, "checkpoints.db")));
      const ours = await inFolder((folder) =>
        withServer(["dist/cli.cjs", "serve", "--port", "0", "--data", folder], (url) => runGraph(steps, url)),
      );
      rounds.push({ ours, theirs });
    }
    const compare = (name: keyof Figures, scale: number, unit: string): string => {
      const [ours, theirs] = (["ours", "theirs"] as const).map((who) =>
        (scale * median(rounds.map((round) => round[who][name]))).toFixed(1),
      );
      return `${ours} ${unit} against ${theirs}, ratio ${median(rounds.map((round) => round.ours[name] / round.theirs[name])).toFixed(3)}`;
    };
    console.log(
      `  ${steps} steps: ${compare("bytes", 1e-6, "MB")}; ${compare("run", 1, "s")}; loading the last ${compare("load", 1000, "ms")}`,
    );
  }
}
