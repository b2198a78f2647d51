import { type Command, Option } from "commander";
import { define, repeatable, wholeNumber } from "./define.ts";

export const EMBEDDER = [
  "--embedder <name>",
  "local:MODEL, clip:MODEL, openai:MODEL or bedrock (default: THREADSEAL_EMBEDDER)",
] as const;

const IN = "--package trip --collection notes";

function indexOptions(command: Command): Command {
  return command
    .addOption(new Option("--index <kind>", "auto scans up to 10,000 vectors").choices(["auto", "flat", "approximate"]))
    .addOption(new Option("--compression <kind>", "of the index; f16 at first").choices(["none", "f16", "i8", "b1"]))
    .option("--pca <dimensions>", "index only this many principal components; 0 for all", wholeNumber(0, 4096));
}

export function defineVectors(program: Command): void {
  program.commandsGroup("Embeddings:");
  const vectors = program.command("vectors").description("Store and search embeddings");
  vectors.addHelpText("after", `\nExample:\n  threadseal vectors add notes.jsonl ${IN}`);
  type Action = keyof typeof import("../commands/vectors.ts");
  const command = (signature: string, description: string, examples: string[]): Command =>
    define(
      vectors,
      signature,
      description,
      examples.map((example) => `vectors ${example}`),
      async () => (await import("../commands/vectors.ts"))[signature.split(" ")[0] as Action],
    );
  const inCollection = (signature: string, description: string, examples: string[]): Command =>
    command(signature, description, examples)
      .requiredOption("-p, --package <name>", "the package")
      .requiredOption("-c, --collection <name>", "the collection");

  indexOptions(
    inCollection("add [file]", 'Add JSON Lines of {"id","vector","metadata"}, or a .npy file', [
      `add notes.jsonl ${IN}`,
      `add --from-runs ${IN} --embedder openai:text-embedding-3-small`,
    ])
      .option("--from-runs", "embed the package's recorded calls instead")
      .addOption(
        new Option("--metric <metric>", "of a new collection (default: cosine)").choices(["cosine", "euclidean"]),
      )
      .option("--model <name>", "the model that made the vectors")
      .option("--partition-key <key>", "a new collection's metadata key to narrow searches by")
      .option("--shards <count>", "S3 Vectors indexes to spread its partitions over (default: 4)", wholeNumber(1, 32))
      .option("--ids <file>", "a .npy file's ids, one on each line (default: 0, 1, 2…)")
      .option(...EMBEDDER),
  );
  inCollection("search", "Find the nearest vectors", [
    `search ${IN} --vector "[0.1, 0.7, 0.2]" -k 5`,
    `search ${IN} --text "a ferry to Bergen" --filter '{"year":{"$gte":2025}}' --record`,
  ])
    .option("--vector <json>", "a JSON list, or a file that holds one")
    .option("--text <text>", "embed this text")
    .option("--image <file>", "embed this image")
    .option("-k <count>", "how many matches", wholeNumber(1, 100), 10)
    .option("--filter <json>", "what their metadata must be, or a file that says")
    .option("--partition <value>", "only those with this value under the partition key")
    .option("--model <name>", "the model that made --vector")
    .option("--exact", "scan, instead of using the index")
    .option("--revision <name>", "search the collection as it was then")
    .option("--record", "log the search as an execution")
    .option(...EMBEDDER);
  inCollection("get <id>", "Print a vector", [`get note-7 ${IN}`]);
  command("list", "List a package's collections", ["list --package trip"]).requiredOption(
    "-p, --package <name>",
    "the package",
  );
  inCollection("stats", "Show a collection's sizes, and the state of its index", [`stats ${IN}`]);
  indexOptions(
    inCollection("index", "Build the index, and measure its size and recall", [`index ${IN} --compression i8`]),
  );
  command("replay <id>", "Run a recorded search again, and compare", ["replay 6f1c2a90"]);
  inCollection("erase [id...]", "Remove vectors for good", [`erase note-7 ${IN} --reason "Request 114"`])
    .option("--source <hash>", "those made from this artifact (repeatable)", repeatable)
    .requiredOption("--reason <text>", "goes into the log for good");
}
