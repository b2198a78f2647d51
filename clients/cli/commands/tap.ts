import { exitAs, startChild } from "../../recorder/child.ts";
import { RUN_VARIABLE } from "../../recorder/hooks/settings.ts";
import { settingsOnPath, surroundingRun } from "../../recorder/surrounding-run.ts";
import { Tap } from "../../recorder/tap.ts";
import { usage } from "../failure.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export async function tap(command: string[]): Promise<void> {
  if (command.length === 0) throw usage("Name the server after --, as in `threadseal tap -- python server.py`");
  const run = surroundingRun(process.env[RUN_VARIABLE] || settingsOnPath());
  if (!run) {
    const child = startChild(command, process.env, false);
    return exitAs(await child.exited.finally(child.releaseSignals));
  }
  const tapped = new Tap(run, command);
  const stopped = new Promise<{ code: null; signal: NodeJS.Signals }>((resolve) => {
    for (const signal of SIGNALS) process.on(signal, () => tapped.kill(signal) || resolve({ code: null, signal }));
  });
  const exit = await Promise.race([tapped.serve(), stopped]).finally(() => {
    for (const signal of SIGNALS) process.removeAllListeners(signal);
    process.stdin.destroy();
  });
  exitAs(exit);
}
