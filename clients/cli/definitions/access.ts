import { type Command, Option } from "commander";
import { define, repeatable } from "./define.ts";

const keys = () => import("../commands/keys.ts");
const tokens = () => import("../commands/tokens.ts");

export function defineAccess(program: Command): void {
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
    "Stop trusting a key, or retire one of the store's earlier keys",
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
