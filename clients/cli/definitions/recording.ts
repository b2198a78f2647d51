import { type Command, Option } from "commander";
import { define, IDENTITY, PACKAGE, repeatable, TRUST, wholeNumber } from "./define.ts";

const capturing = () => import("../commands/capture.ts");
const keys = () => import("../commands/keys.ts");

function fileOptions(command: Command): Command {
  return command
    .addOption(
      new Option("--as <kind>", "json keeps the value, blob the exact bytes (default: json for .json files)").choices([
        "json",
        "blob",
      ]),
    )
    .option("--schema <name>", "the schema of JSON artifacts", "file.json.v1")
    .option("--media-type <type>", "the media type of blobs (default: by file extension)");
}

export function defineRecording(program: Command): void {
  const running = () => import("../commands/run.ts");
  program.commandsGroup("Record:");
  define(
    program,
    "run [command...]",
    "Record a program's model calls, or run it again from the record",
    ["run --package trip -- python agent.py", "run --replay trip.tseal --trust their-key.pem -- python agent.py"],
    async () => (await running()).run,
  )
    .usage("[options] -- <command...>")
    .option(...PACKAGE)
    .option("--replay [file-or-package]", "answer from this record, with no network and no key")
    .option("-b, --branch <name>", "the new branch to record on; with --replay, the run (default: the last)")
    .option("--tools", "record all other HTTP traffic too; its replay lets nothing out")
    .option("--pass <host>", "let this host through unrecorded, in a replay too (repeatable)", repeatable)
    .option("--no-base-urls", "leave OPENAI_BASE_URL and its like alone, and capture through the proxy only")
    .option(
      "--upstream <env=url>",
      "record a client that follows no proxy, and reads its URL from ENV (repeatable)",
      repeatable,
    )
    .option("--redact <pattern>", "keep out `keys`, `emails`, or a regular expression (repeatable)", repeatable)
    .option("--strict", "fail a call that the store does not take, and a run in which a call escaped")
    .option("--ignore <field>", "in a replay, a volatile field such as metadata.trace_id (repeatable)", repeatable)
    .option(
      "--ignore-text <pattern>",
      "in a replay, `dates`, `uuids`, or a regular expression (repeatable)",
      repeatable,
    )
    .option("--ignore-tool-results", "in a replay, match tool results by their call's id, and report those that differ")
    .option("--allow-unused", "in a replay, let recorded calls never come")
    .option("--fork", "in a replay, go live from the first difference, on a new branch")
    .option("--fork-at <number>", "in a replay, go live at this model call, on a new branch", wholeNumber(1, 1e9))
    .option(
      "--set <field=value>",
      "in a fork, change the live model calls, as in model=gpt-4o (repeatable)",
      repeatable,
    )
    .option(...TRUST)
    .option(...IDENTITY);
  define(
    program,
    "tap [command...]",
    "Wrap an MCP server, so that a run around it records its answers, or replays them without it",
    ["tap -- python booking_server.py"],
    async () => (await import("../commands/tap.ts")).tap,
  ).usage("-- <command...>");
  // For the pytest plug-in.
  program.command("suite", { hidden: true }).action(async () => (await import("../commands/suite.ts")).suite());
  define(
    program,
    "flush",
    "Send the records that wait on disk because the store was down",
    ["flush"],
    async () => (await running()).flush,
  );
  define(
    program,
    "mcp",
    "Serve the store to an AI assistant, over MCP on standard input and output",
    ["mcp --read-only"],
    async () => (await import("../commands/mcp.ts")).mcp,
  ).option("--read-only", "offer no tool that writes");
  fileOptions(
    define(
      program,
      "capture <file...>",
      "Store files, folders or standard input (-) as artifacts",
      ["capture plan.json photo.png --package trip"],
      async () => (await capturing()).capture,
    ).requiredOption(...PACKAGE),
  );
  fileOptions(
    define(
      program,
      "commit [item...]",
      "Create a revision from [ROLE=]FILE or [ROLE=]HASH items, and move a branch to it",
      [
        'commit plan.json --package trip -m "First plan"',
        'commit plan=3fa9c1 --package trip --branch coast --parent main -m "By the coast"',
      ],
      async () => (await import("../commands/commit.ts")).commit,
    )
      .requiredOption(...PACKAGE)
      .requiredOption("-m, --message <text>", "what this revision is")
      .option("-b, --branch <name>", "the branch to move or create", "main")
      .option("--parent <revision>", "where a new branch starts (default: it is a new root)")
      .option("--remove <role>", "drop one of the parent's roles (repeatable)", repeatable)
      .option("--only", "keep none of the parent's artifacts (default: keep those in other roles)")
      .option("--author <name>", "default: your user name")
      .option("--tag <tag>", "add a tag (repeatable)", repeatable),
  );
  define(
    program,
    "branch [name] [revision]",
    "List branches, or create or move one",
    ["branch --package trip", "branch coast 3e5089 --package trip", "branch main coast --expect 3e5089 --package trip"],
    async () => (await import("../commands/branch.ts")).branch,
  )
    .option(...PACKAGE)
    .option("--expect <revision>", "move an existing branch, only if it is here now")
    .addOption(new Option("--force", "move an existing branch from wherever it is").conflicts("expect"));
  define(
    program,
    "seal",
    "Seal a package now, and print the signed note",
    ["seal --package trip > trip.note"],
    async () => (await keys()).seal,
  ).requiredOption(...PACKAGE);
}
