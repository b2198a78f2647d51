// The commands and their help. Each one's code loads only when it runs, so that `--help` starts quickly.
import { Command, InvalidArgumentError, Option } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { safeText } from "./output.ts";

// biome-ignore lint/suspicious/noExplicitAny: Commander passes each command whatever its own definition declares
type Action = (...args: any[]) => Promise<void>;

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function define(
  parent: Command,
  signature: string,
  description: string,
  examples: string[],
  load: () => Promise<Action>,
): Command {
  const command = parent.command(signature).description(description);
  command.addHelpText(
    "after",
    `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((line) => `  threadseal ${line}`).join("\n")}`,
  );
  return command.action(async () => (await load())(...command.processedArgs, command.optsWithGlobals()));
}

const PACKAGE = ["-p, --package <name>", "the package"] as const;
const TRUST = ["--trust <keyfile>", "trust this public key too (repeatable)", repeatable] as const;

const capturing = () => import("./commands/capture.ts");
const looking = () => import("./commands/show.ts");
const containers = () => import("./commands/containers.ts");
const keys = () => import("./commands/keys.ts");
const tokens = () => import("./commands/tokens.ts");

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

function defineRecording(program: Command): void {
  program.commandsGroup("Record:");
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
      async () => (await import("./commands/commit.ts")).commit,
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
    async () => (await import("./commands/branch.ts")).branch,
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

function defineLooking(program: Command): void {
  program.commandsGroup("Look:");
  define(
    program,
    "log [revision]",
    "Draw a package's revisions and branches; with no package, list the packages",
    ["log --package trip", "log --package trip --executions"],
    async () => (await import("./commands/log.ts")).log,
  )
    .option(...PACKAGE)
    .option("--executions", "list executions instead")
    .addOption(new Option("--entries", "list the log's entries instead").conflicts("executions"))
    .option(
      "-n, --limit <count>",
      "show only the newest (default: 50 on a terminal, otherwise all)",
      wholeNumber(1, 1e9),
    );
  define(
    program,
    "show <name>",
    "Describe an artifact, revision, branch or execution",
    ["show 3e5089", "show main --package trip"],
    async () => (await looking()).show,
  ).option(...PACKAGE);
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
    "Compare two revisions, or one with its parent, down to the JSON field",
    ["diff main coast --package trip"],
    async () => (await looking()).diff,
  )
    .option(...PACKAGE)
    .option("--exit-code", "exit with 1 if they differ");
}

function defineProving(program: Command): void {
  program.commandsGroup("Prove and move:");
  define(
    program,
    "replay <execution>",
    "Check an execution's record against the log, and a new run against the record",
    ["replay 01331d83", "replay 01331d83 --with rerun.json"],
    async () => (await import("./commands/replay.ts")).replay,
  )
    .option(...PACKAGE)
    .option(
      "--with <file>",
      "a new run, as JSON: any of promptHash, parameters, inputArtifacts, outputArtifacts, status",
    );
  define(
    program,
    "export",
    "Seal a package and write it as one signed file",
    ["export --package trip -o trip.tseal"],
    async () => (await containers()).exportPackage,
  )
    .requiredOption(...PACKAGE)
    .requiredOption("-o, --output <file>", "the file to write")
    .addOption(new Option("--format <format>", "the file's format").choices(["tseal", "shadow-zip"]).default("tseal"))
    .option(
      "--revision <revision>",
      "only this revision, its ancestors, their executions and artifacts (for a zip, default: main)",
    )
    .addOption(new Option("--since <file>", "only what is new since this earlier export").conflicts("revision"));
  define(
    program,
    "verify <file>",
    "Check a container, offline",
    ["verify trip.tseal --trust their-key.pem"],
    async () => (await containers()).verify,
  ).option(...TRUST);
  define(
    program,
    "import <file>",
    "Check a whole container, then store its history",
    ["import trip.tseal --trust their-key.pem"],
    async () => (await containers()).importFile,
  )
    .option(...TRUST)
    .option("--allow-untrusted", "store it although its signer is not trusted; it stays marked so");
  define(
    program,
    "inspect <file>",
    "List a container's blocks",
    ["inspect trip.tseal"],
    async () => (await containers()).inspect,
  );
  define(
    program,
    "audit",
    "Rehash every record and blob, and rebuild every tree",
    ["audit", "audit --against last-month.tseal"],
    async () => (await import("./commands/audit.ts")).audit,
  )
    .option(PACKAGE[0], "only this package")
    .option("--against <file>", "also check that the store extends the seals in this earlier export")
    .option("--repair-from <copy>", "restore damaged content from an export, or from another store's folder or URL")
    .option(...TRUST);
}

function defineKeeping(program: Command): void {
  const backups = () => import("./commands/backup.ts");
  const erasing = () => import("./commands/erase.ts");
  const UNTRUSTED = ["--allow-untrusted", "also take history that is not trusted; it stays marked so"] as const;
  program.commandsGroup("Keep and erase:");
  define(
    program,
    "sync <source> <target>",
    "Keep a replica current; each store is a folder or a URL",
    ["sync ./store ./replica --follow"],
    async () => (await import("./commands/sync.ts")).sync,
  )
    .option(PACKAGE[0], "only this package")
    .option("--follow", "go on until interrupted")
    .option("--interval <seconds>", "the pause between rounds of --follow", wholeNumber(1, 86_400), 5)
    .addOption(new Option("--check", "only compare, by seal and content").conflicts("follow"))
    .option(...UNTRUSTED);
  define(
    program,
    "backup",
    "Export every package to a folder or an S3 prefix",
    ["backup -o ./backups --keep 7", "backup -o s3://vault/threadseal --list"],
    async () => (await backups()).backup,
  )
    .requiredOption("-o, --output <place>", "a folder, or s3://bucket/prefix")
    .option("--keep <count>", "then remove all but this many of this store's backups", wholeNumber(1, 1e6))
    .addOption(new Option("--list", "only list the backups there").conflicts("keep"));
  define(
    program,
    "restore <place>",
    "Verify a backup, then import it; nothing in the store is lost",
    ["restore ./backups --trust our-key.pem --data ./new"],
    async () => (await backups()).restore,
  )
    .option("--backup <name>", "default: the newest")
    .option(...TRUST)
    .option(...UNTRUSTED);
  define(
    program,
    "erase <artifact>",
    "Remove an artifact's content for good",
    ['erase aaa526 --reason "Request 118"'],
    async () => (await erasing()).erase,
  )
    .option(...PACKAGE)
    .requiredOption("--reason <text>", "stays in the log for good");
  define(
    program,
    "hold",
    "Show, place or release a legal hold, which blocks erasure",
    ['hold --package trip --reason "Case 7"'],
    async () => (await erasing()).hold,
  )
    .requiredOption(...PACKAGE)
    .option("--reason <text>", "place the hold, or release it, for this reason")
    .option("--release", "release it");
}

function defineAccess(program: Command): void {
  program.commandsGroup("Keys and access:");
  define(program, "key", "Print the store's public key", ["key > our-key.pem"], async () => (await keys()).key)
    .option("-o, --output <file>", "save it to a file")
    .option("--all", "include the store's earlier keys")
    .option("--note-key <package>", "print it as signed-note tools take it, for this package's seals");

  const trust = program.command("trust").description("Manage the keys that the store trusts");
  trust.addHelpText("after", "\nExample:\n  threadseal trust add their-key.pem");
  define(
    trust,
    "add <keyfile>",
    "Trust another store's key",
    ['trust add their-key.pem --name "Production"'],
    async () => (await keys()).trustAdd,
  )
    .option("--name <name>", "whose key it is")
    .option("--prefix <prefix>", "only for packages whose names start with this (repeatable)", repeatable);
  define(trust, "list", "List the trusted keys", ["trust list"], async () => (await keys()).trustList);
  define(
    trust,
    "remove <fingerprint>",
    "Stop trusting a key",
    ["trust remove 9c41e07b"],
    async () => (await keys()).trustRemove,
  );

  const token = program.command("token").description("Manage access tokens");
  token.option("--aws-table <name>", "work straight on a deployed store's table, with your AWS credentials");
  token.addHelpText("after", "\nExample:\n  threadseal token create --name agent --scope write");
  define(
    token,
    "create",
    "Create a token, and print it this once",
    ["token create --name agent --scope write --prefix team-a/ --expires 90d"],
    async () => (await tokens()).create,
  )
    .option("--name <name>", "who uses it; the log names it as the writer", "unnamed")
    .addOption(
      new Option("--scope <scope>", "each includes those before it")
        .choices(["read", "write", "admin"])
        .default("write"),
    )
    .option("--prefix <prefix>", "only packages whose names start with this (repeatable)", repeatable)
    .option("--expires <when>", "a span such as 12h or 90d, a date, or a time with its zone");
  define(token, "list", "List tokens", ["token list"], async () => (await tokens()).list);
  define(
    token,
    "revoke <id>",
    "Revoke a token, at once",
    ["token revoke 5f0c9a7be214"],
    async () => (await tokens()).revoke,
  );
}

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
  defineKeeping(program);
  defineAccess(program);
  return program;
}
