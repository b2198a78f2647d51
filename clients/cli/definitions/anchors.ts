import type { Command } from "commander";
import { define } from "./define.ts";

const commands = () => import("../commands/anchor.ts");

export function defineAnchors(program: Command): void {
  const anchor = program
    .command("anchor")
    .description("Have timestamp authorities and witnesses sign for the store's seals");
  anchor.addHelpText("after", "\nExample:\n  threadseal anchor add --tsa https://tsa.example/tsr --tsa-root root.pem");
  define(
    anchor,
    "add",
    "Anchor to an authority or a witness from now on, or change the interval",
    ["anchor add --tsa https://tsa.example/tsr --tsa-root root.pem --every 1h"],
    async () => (await commands()).add,
  )
    .option("--tsa <url>", "an RFC 3161 timestamp authority")
    .option("--tsa-root <pem>", "its root certificate")
    .option("--witness <url>", "a C2SP witness")
    .option("--key <vkey>", "its verifier key, or a file that holds it")
    .option("--every <span>", "how often the store anchors (default: 1h)");
  define(
    anchor,
    "now",
    "Anchor every package's newest seal at once",
    ["anchor now"],
    async () => (await commands()).now,
  );
  define(anchor, "list", "Show how each last answered", ["anchor list"], async () => (await commands()).list);
  define(
    anchor,
    "remove <id>",
    "Stop anchoring to one, by its id or URL",
    ["anchor remove 5f0c9a7be214"],
    async () => (await commands()).remove,
  );
  define(
    anchor,
    "key",
    "Print the origin and the note key that a witness enrols",
    ["anchor key"],
    async () => (await commands()).key,
  );
}
