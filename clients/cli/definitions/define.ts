import { type Command, InvalidArgumentError } from "commander";

// biome-ignore lint/suspicious/noExplicitAny: Commander passes each command whatever its own definition declares
type Action = (...args: any[]) => Promise<void>;

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function define(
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
  return command.action(async () => {
    const options = command.optsWithGlobals();
    await (await load())(...command.processedArgs, options).catch(async (error: Error & { code?: string }) => {
      // A fingerprint looks like a key in hex, and shows for what it is only beside the key that was not trusted.
      const given =
        error?.code === "ERR_UNTRUSTED" &&
        options.trust?.find((each: string) => each.length === 64 && error.message.includes(each.toLowerCase()));
      throw given ? (await import("../files.ts")).isFingerprint(given) : error;
    });
  });
}

export const PACKAGE = ["-p, --package <name>", "the package"] as const;
export const TRUST = [
  "--trust <keyfile>",
  "trust this public key too, as a file or as it is printed (repeatable)",
  repeatable,
] as const;

export const IDENTITY = [
  "-i, --identity <keyfile>",
  "an age secret key, to open an encrypted file (repeatable)",
  repeatable,
] as const;
export const ENCRYPT_TO = [
  "--encrypt-to <recipient>",
  "an age public key, or a file of them (repeatable)",
  repeatable,
] as const;

export const TSA_ROOT = [
  "--tsa-root <pem>",
  "require a timestamp under this root certificate (repeatable)",
  repeatable,
] as const;
export const WITNESS = ["--witness <vkey>", "require this witness's cosignature (repeatable)", repeatable] as const;
