// Runs the user's program as if it had been started directly.
import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import { isatty } from "node:tty";
import spawn from "cross-spawn";
import { systemCode, ThreadsealError } from "../../shared/base/errors.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const;
const GRACE_MS = 2000;

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export interface Child {
  hasStarted: boolean;
  exited: Promise<Exit>;
  stop(): void;
  /** Until this is called, signals go to the program and do not end this process, which still has records to write. */
  releaseSignals(): void;
}

export function cannotRun(command: string, error: unknown): ThreadsealError {
  const cause = { ENOENT: "there is no such command", EACCES: "permission denied" }[systemCode(error) ?? ""];
  return new ThreadsealError("ERR_INVALID_INPUT", `Cannot run ${command}: ${cause ?? systemCode(error)}`);
}

/** Ends this process as the program ended. */
export function exitAs({ code, signal }: Exit): void {
  process.exitCode = code ?? 128 + constants.signals[signal ?? "SIGKILL"];
  if (signal && process.platform !== "win32") process.kill(process.pid, signal);
}

/** Windows can only end a process, and throws for any other signal. */
export function passOn(
  child: Pick<ChildProcess, "kill">,
  signal: NodeJS.Signals,
  platform = process.platform,
): boolean {
  return child.kill(platform === "win32" ? "SIGTERM" : signal);
}

/** It starts Windows' `.cmd` files too, such as `npm`. */
export function startChild(
  [command = "", ...args]: readonly string[],
  env: NodeJS.ProcessEnv,
  outputToStderr: boolean,
): Child {
  const child = spawn(command, args, { env, stdio: ["inherit", outputToStderr ? 2 : "inherit", "inherit"] });
  const forward = (signal: NodeJS.Signals): void => {
    // A terminal sends these to the whole process group, and a second one often means "quit at once".
    const cameByKeyboard = (signal === "SIGINT" || signal === "SIGQUIT") && (isatty(0) || isatty(2));
    if (!cameByKeyboard) passOn(child, signal);
  };
  for (const signal of SIGNALS) process.on(signal, forward);
  return {
    hasStarted: child.pid !== undefined,
    exited: new Promise((resolve, reject) => {
      child.on("exit", (code, signal) => resolve({ code, signal }));
      child.on("error", (error) => reject(cannotRun(command, error)));
    }),
    stop() {
      child.kill();
      setTimeout(() => child.kill("SIGKILL"), GRACE_MS).unref();
    },
    releaseSignals() {
      for (const signal of SIGNALS) process.off(signal, forward);
    },
  };
}
