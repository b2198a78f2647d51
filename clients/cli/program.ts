// The commands and their help. Each one's code loads only when it runs, so that `--help` starts quickly.
import { Command, Option } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { defineAccess } from "./definitions/access.ts";
import { defineAnchors } from "./definitions/anchors.ts";
import { define, repeatable, wholeNumber } from "./definitions/define.ts";
import { defineFiles } from "./definitions/files.ts";
import { defineKeeping } from "./definitions/keeping.ts";
import { defineLooking } from "./definitions/looking.ts";
import { defineProving } from "./definitions/proving.ts";
import { defineRecording } from "./definitions/recording.ts";
import { defineVectors } from "./definitions/vectors.ts";
import { safeText } from "./output.ts";

export function createProgram(): Command {
  const program = new Command("threadseal")
    .description("A flight recorder for AI workflows: record, seal, export, verify, import and replay.")
    .version(manifest.version)
    .option("--data <folder>", "the store's folder (default: THREADSEAL_DATA, else ~/.threadseal)")
    .option("--url <url>", "the store's URL instead (THREADSEAL_URL, with THREADSEAL_TOKEN)")
    .option(
      "--replica <store>",
      "a folder or URL to read from when the store is down or damaged (repeatable)",
      repeatable,
    )
    .addOption(new Option("--cache <folder>", "keep up to 1 GiB of what is read here").env("THREADSEAL_CACHE"))
    .option("--json", "print one JSON value")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(safeText(text)) })
    .showHelpAfterError("Add --help to see the options and an example.")
    .exitOverride()
    .addHelpText(
      "after",
      "\nExit codes: 0 done or verified, 1 damaged or diverged, 2 input refused, 3 signer not trusted,\n4 the store or the network failed.",
    );

  program.commandsGroup("Start:");
  define(
    program,
    "demo [folder]",
    "Run the main job end to end, on the docs or on a folder of yours",
    ["demo ./notes"],
    async () => (await import("./demo/demo.ts")).demo,
  ).option("-o, --output <folder>", "a new folder for its stores and files (default: a temporary one)");
  define(
    program,
    "serve",
    "Serve the HTTP API on a store's folder",
    ["serve --port 3001"],
    async () => (await import("./commands/serve.ts")).serve,
  )
    .option("--port <number>", "0 picks a free one", wholeNumber(0, 65535), 3001)
    .option("--host <host>", "any but loopback needs tokens", "127.0.0.1")
    .option("--require-token", "need a token on loopback too")
    .option("--read-only", "refuse every write, as for a replica");
  defineRecording(program);
  defineLooking(program);
  defineProving(program);
  defineAnchors(program);
  defineFiles(program);
  defineVectors(program);
  defineKeeping(program);
  defineAccess(program);
  return program;
}
