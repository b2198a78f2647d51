import { type Command, Option } from "commander";
import { define, PACKAGE, TRUST, wholeNumber } from "./define.ts";

export function defineKeeping(program: Command): void {
  const erasing = () => import("../commands/erase.ts");
  const UNTRUSTED = ["--allow-untrusted", "also take history that is not trusted; it stays marked so"] as const;
  program.commandsGroup("Keep and erase:");
  define(
    program,
    "sync <source> <target>",
    "Keep a replica current; each store is a folder or a URL",
    ["sync ./store ./replica --follow"],
    async () => (await import("../commands/sync.ts")).sync,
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
    async () => (await import("../commands/backup.ts")).backup,
  )
    .requiredOption("-o, --output <place>", "a folder, or s3://bucket/prefix")
    .option("--keep <count>", "then remove all but this many of this store's backups", wholeNumber(1, 1e6))
    .addOption(new Option("--list", "only list the backups there").conflicts("keep"));
  define(
    program,
    "restore <place>",
    "Verify a backup, then import it; nothing in the store is lost",
    ["restore ./backups --trust our-key.pem --data ./new"],
    async () => (await import("../commands/restore.ts")).restore,
  )
    .option("--backup <name>", "default: the newest")
    .option(...TRUST)
    .option(...UNTRUSTED);
  define(
    program,
    "erase [artifact]",
    "Remove content for good: by what it says, by run, by artifact, or all of a package",
    [
      "erase --matching ann@example.com -p trip --dry-run",
      'erase --run run/20261224T101500Z-3fa9 -p trip --reason "Request 118" --receipt receipt.tseal',
      'erase aaa526 --reason "Request 118"',
    ],
    async () => (await erasing()).erase,
  )
    .option(...PACKAGE)
    .option("--matching <text>", "all that holds this text, in any letter case or escaping")
    .option("--run <name>", "this run, but for what others share")
    .option("--all", "every artifact of the package")
    .option("--reason <text>", "stays in the log for good; an artifact needs one")
    .option("--dry-run", "only list what would go")
    .option("-y, --yes", "do not ask first")
    .option("--receipt <file>", "write a signed receipt");
  define(
    program,
    "retention",
    "Show or set how long content is kept, or erase what has expired",
    ["retention -p trip --keep-at-least 180d --erase-after 400d", "retention --apply"],
    async () => (await import("../commands/retention.ts")).retention,
  )
    .option(...PACKAGE)
    .addOption(new Option("--prefix <prefix>", "every package whose name starts with this").conflicts("package"))
    .option("--keep-at-least <span>", "refuse erasure before this age, such as 180d; or none")
    .option("--erase-after <span>", "erase content at this age; or none")
    .option("--apply", "erase what has expired now");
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
