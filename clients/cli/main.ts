#!/usr/bin/env node
// The build copies this file's static imports into it. What has classes or state to share with the commands is imported on demand.
import { CommanderError } from "commander";
import { EXIT } from "./exit-codes.ts";
import { withDashes } from "./operands.ts";
import { createProgram } from "./program.ts";

// A reader that has seen enough, such as `head`, closes the pipe. That is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) =>
  process.exit(error.code === "EPIPE" ? (process.exitCode ?? 0) : EXIT.unavailable),
);

const program = createProgram();
const args = withDashes(program, process.argv.slice(2));
// These stop in their own ways. Any other command leaves no partial file behind.
program.hook("preAction", (_, command) => {
  if (["serve", "run", "tap", "mcp", "view", "suite"].includes(command.name())) return;
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    process.once(signal, async () => {
      (await import("../../shared/storage/local/durable-files.ts")).removeUnfinishedFiles();
      process.kill(process.pid, signal);
    });
  }
});

async function run(): Promise<void> {
  // Node ends with 0 when nothing is left to wait for, and a command that never finished must not pass for "verified".
  const stalled = new Promise((_, reject) =>
    process.once("beforeExit", () => reject(new Error("the command stopped before it finished"))),
  );
  try {
    await Promise.race([program.parseAsync(args, { from: "user" }), stalled]);
  } catch (error) {
    const isHelp = error instanceof CommanderError && error.exitCode === 0;
    // What follows `--` is another program's.
    const own = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
    if (!isHelp) process.exitCode = (await import("./failure.ts")).reportFailure(error, own.includes("--json"));
  }
}

void run();
