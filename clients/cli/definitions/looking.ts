import { type Command, Option } from "commander";
import { define, IDENTITY, PACKAGE, repeatable, TRUST, TSA_ROOT, WITNESS, wholeNumber } from "./define.ts";

const looking = () => import("../commands/show.ts");

export function defineLooking(program: Command): void {
  const LIMIT = [
    "-n, --limit <count>",
    "show only the newest (default: 50 on a terminal, otherwise all)",
    wholeNumber(1, 1e9),
  ] as const;
  const RAW = ["--raw", "the stored records, instead of their messages"] as const;
  program.commandsGroup("Look:");
  define(
    program,
    "runs [file]",
    "List the runs of a package, the store or an export, with tokens and cost",
    ["runs --package trip", "runs --by model"],
    async () => (await import("../commands/runs.ts")).runs,
  )
    .option(...PACKAGE)
    .option(...LIMIT)
    .addOption(new Option("--by <total>", "add up tokens and cost instead").choices(["model", "day"]))
    .option(...TRUST)
    .option(...IDENTITY);
  define(
    program,
    "search <text>",
    "Find the calls that say a text, in any letter case",
    ['search "night train" --package trip'],
    async () => (await import("../commands/runs.ts")).search,
  )
    .option(...PACKAGE)
    .option(...LIMIT);
  define(
    program,
    "view [file]",
    "See the store or a file in a browser, which verifies it",
    ["view", "view trip.tseal -o report.html"],
    async () => (await import("../commands/view.ts")).view,
  )
    .option("-o, --output <page.html>", "write one page that holds the file and opens offline")
    .option("--port <number>", "0 picks a free one", wholeNumber(0, 65535), 0)
    .option("--no-open", "only print the address")
    .option(...TRUST)
    .option(TSA_ROOT[0], "check timestamps under this root certificate (repeatable)", repeatable)
    .option(WITNESS[0], "check this witness's cosignatures (repeatable)", repeatable)
    .option(...IDENTITY);
  define(
    program,
    "log [revision]",
    "Draw a package's revisions and branches; with no package, list the packages",
    ["log --package trip", "log --package trip --executions"],
    async () => (await import("../commands/log.ts")).log,
  )
    .option(...PACKAGE)
    .option("--executions", "list executions instead")
    .addOption(new Option("--entries", "list the log's entries instead").conflicts("executions"))
    .option(...LIMIT);
  define(
    program,
    "show <name>",
    "Print a run, a call or an export as conversations, or describe any record",
    ["show 3e5089", "show main --package trip"],
    async () => (await looking()).show,
  )
    .option(...PACKAGE)
    .option(...RAW)
    .option(...TRUST)
    .option(...IDENTITY);
  define(
    program,
    "cat <name>",
    "Print an artifact's payload or bytes, named by hash or as REVISION:ROLE",
    ["cat aaa526", "cat main:photo.png --package trip -o photo.png"],
    async () => (await looking()).cat,
  )
    .option(...PACKAGE)
    .option("-o, --output <file>", "save it to a file");
  define(
    program,
    "diff <from> [to]",
    "Compare two runs or two calls by their messages, or revisions down to the JSON field",
    ["diff main coast --package trip"],
    async () => (await import("../commands/diff.ts")).diff,
  )
    .option(...RAW)
    .option(...PACKAGE)
    .option("--exit-code", "exit with 1 if they differ");
}
