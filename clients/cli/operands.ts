import type { Command } from "commander";

/**
 * Puts `--` before the program that `run` or `tap` is to start, since PowerShell drops it and the program's flags would be
 * taken for ours. A `run` that names its package only after the program is left as it is.
 */
export function withDashes(program: Command, args: readonly string[]): string[] {
  let [command, hasPackage] = [undefined as Command | undefined, false];
  for (let i = 0; i < args.length && args[i] !== "--"; i++) {
    const word = String(args[i]);
    if (word.startsWith("-")) {
      const option = [...program.options, ...(command?.options ?? [])].find(
        ({ short, long }) => word === short || word === long,
      );
      hasPackage ||= /^(?:-p|--package|--replay)/.test(word);
      if (option?.required || (option?.optional && !args[i + 1]?.startsWith("-"))) i++;
    } else if (command) return hasPackage || command.name() === "tap" ? args.toSpliced(i, 0, "--") : [...args];
    else {
      command = program.commands.find((each) => each.name() === word && /^(?:run|tap)$/.test(word));
      if (!command) break;
    }
  }
  return [...args];
}
