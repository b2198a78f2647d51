import { type Command, Option } from "commander";
import { define, ENCRYPT_TO, IDENTITY, PACKAGE, repeatable, TRUST, TSA_ROOT, WITNESS, wholeNumber } from "./define.ts";

export function defineProving(program: Command): void {
  program.commandsGroup("Prove and move:");
  define(
    program,
    "replay <execution>",
    "Check an execution's record against the log, and a new run against the record",
    ["replay 01331d83", "replay 01331d83 --with rerun.json"],
    async () => (await import("../commands/replay.ts")).replay,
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
    async () => (await import("../commands/export.ts")).exportPackage,
  )
    .requiredOption(...PACKAGE)
    .option("-o, --output <file>", "the file to write")
    .addOption(
      new Option("--format <format>", "default: by the extension, else tseal").choices([
        "tseal",
        "maif",
        "shadow-zip",
        "otlp",
      ]),
    )
    .option("--endpoint <url>", "for otlp, send the runs to this OTLP endpoint, with OTEL_EXPORTER_OTLP_HEADERS")
    .option("--run <name>", "for otlp, only this run (repeatable)", repeatable)
    .option(
      "--revision <revision>",
      "only this revision, its ancestors, their executions and artifacts (for a zip, default: main)",
    )
    .addOption(new Option("--since <file>", "only what is new since this earlier export").conflicts("revision"))
    .addOption(new Option("--erasures", "only the log's erasures, as a receipt").conflicts(["revision", "since"]))
    .option(...ENCRYPT_TO)
    .option(...IDENTITY);
  define(
    program,
    "verify <file>",
    "Check a .tseal, MAIF or AVJ file, or a zip, offline",
    ["verify trip.tseal --trust their-key.pem"],
    async () => (await import("../commands/verify.ts")).verify,
  )
    .option(...TRUST)
    .option(...IDENTITY)
    .option(...TSA_ROOT)
    .option(...WITNESS)
    .option("--predecessor <file>", "also check that it continues this file");
  define(
    program,
    "import <file>",
    "Check a whole file, then store its history, or a revision of its blocks",
    ["import trip.tseal --trust their-key.pem", "import notes.maif --package notes --allow-untrusted"],
    async () => (await import("../commands/import.ts")).importFile,
  )
    .option(...TRUST)
    .option("--allow-untrusted", "store it although its signer is not trusted; it stays marked so")
    .option(PACKAGE[0], "for blocks: their package (default: the file's name)")
    .option(...IDENTITY);
  define(
    program,
    "inspect <file>",
    "List a file's blocks",
    ["inspect trip.tseal"],
    async () => (await import("../commands/verify.ts")).inspect,
  ).option(...IDENTITY);
  define(
    program,
    "audit",
    "Rehash every record and blob, and rebuild every tree",
    ["audit", "audit --against last-month.tseal"],
    async () => (await import("../commands/audit.ts")).audit,
  )
    .option(PACKAGE[0], "only this package")
    .option("--against <file>", "also check that the store extends the seals in this earlier export")
    .option("--repair-from <copy>", "restore damaged content from an export, or from another store's folder or URL")
    .option(...TRUST)
    .option(...IDENTITY);
  define(
    program,
    "doctor",
    "Try each part of a store once, and say which fails",
    ["doctor", "doctor --aws-bucket threadseal-bucket"],
    async () => (await import("../commands/doctor.ts")).doctor,
  )
    .option(PACKAGE[0], "where its few records go, and stay", "threadseal doctor 100%")
    .option("--aws-bucket <name>", "also try the inbox, with your own AWS credentials")
    .option("--wait <seconds>", "how long each part may take", wholeNumber(1, 3600), 90);
}
