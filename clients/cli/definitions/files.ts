import { type Command, Option } from "commander";
import { define, ENCRYPT_TO, IDENTITY, repeatable, TRUST } from "./define.ts";
import { EMBEDDER } from "./vectors.ts";

function signingOptions(command: Command): Command {
  return command
    .option("--key <keyfile>", "sign with this Ed25519 private key (default: the store's key)")
    .addOption(new Option("--kms-key <id>", "sign with this key in AWS KMS").conflicts("key"))
    .option("--agent <name>", "who makes the file (default: your user name)")
    .option(...ENCRYPT_TO)
    .option(...IDENTITY);
}

export function defineFiles(program: Command): void {
  const converting = () => import("../commands/convert.ts");
  const ONLY_TRUSTED = [TRUST[0], "go on only if this key signed the file (repeatable)", repeatable] as const;
  program.commandsGroup("Files, with no store:");
  signingOptions(
    define(
      program,
      "pack <path...>",
      "Put files and folders into one signed file",
      ["pack notes photo.png -o trip.tseal", "pack notes -o trip.maif"],
      async () => (await import("../commands/pack.ts")).pack,
    )
      .requiredOption("-o, --output <file>", "a .tseal or .maif file")
      .option("--continue <file>", "commit to this earlier file as the new one's predecessor")
      .addOption(
        new Option("--compression <how>", "for a .tseal file (default: fast)").choices(["fast", "small", "none"]),
      ),
  );
  define(
    program,
    "unpack <file>",
    "Check a whole file, then write its blocks as files",
    ["unpack trip.tseal -o trip"],
    async () => (await converting()).unpack,
  )
    .requiredOption("-o, --output <folder>", "where they go")
    .option("--force", "replace files that are there")
    .option(...ONLY_TRUSTED)
    .option(...IDENTITY);
  signingOptions(
    define(
      program,
      "convert <file>",
      "Convert between .tseal, MAIF, AVJ and PNG, or from JPEG",
      ["convert notes.maif -o notes.tseal", 'convert photo.jpg -o photo.avj --alt "A fjord at dawn"'],
      async () => (await converting()).convert,
    )
      .requiredOption("-o, --output <file>", "its extension picks the format")
      .option("--alt <text>", "an image's alt text (default: its own)")
      .option("--text-embedding <file>", "the alt text's embedding, as a JSON list (default: its own)")
      .option("--image-embedding <file>", "the image's embedding, as a JSON list (default: its own)")
      .option("--embed", "make both embeddings, where they are not given")
      .option(...EMBEDDER)
      .option(...ONLY_TRUSTED),
  );
}
