// Finds the files of variables that a program may load. Loaders skip a variable that is set, so `run` must not set those.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { MiB } from "../../../shared/base/limits.ts";
import { decodeText } from "../../../shared/base/text.ts";
import { DOTENV_NAME } from "../hooks/settings.ts";

export interface Dotenv {
  /** Each variable to which any of the files gives a value. */
  names: ReadonlySet<string>;
  /** Of the one file that the program most likely loads: the one in its arguments, or else the nearest `.env`. */
  values: NodeJS.ProcessEnv;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function withAncestors(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...withAncestors(dirname(folder))];
}

/** Loaders look in the working folder or beside the script, and some in each folder above. */
export function findDotenv(command: readonly string[], cwd = process.cwd()): Dotenv {
  const isFile = (path: string): boolean => attempt(() => statSync(path).isFile()) ?? false;
  const pathOf = (word: string): string => resolve(cwd, word.replace(/^--?[\w-]+=/, ""));
  const files = command.slice(1).map(pathOf).filter(isFile);
  const flagged = command.filter(
    (word, i) => /^--env-file.*=/.test(word) || /^--env-file[^=]*$/.test(command[i - 1] ?? ""),
  );
  const given = [...flagged.map(pathOf), ...files.filter((path) => DOTENV_NAME.test(path))];
  const near = [cwd, ...files.map(dirname)];
  const beside = [...new Set(near)].flatMap((folder) =>
    (attempt(() => readdirSync(folder)) ?? [])
      .filter((name) => DOTENV_NAME.test(name))
      .map((name) => join(folder, name)),
  );
  const above = near.flatMap(withAncestors).map((folder) => join(folder, ".env"));
  const read = [...new Set([...given, ...above, ...beside])].filter(isFile).map((path) => {
    const text = attempt(() => (statSync(path).size < MiB ? decodeText(readFileSync(path), path) : ""));
    return { path, values: parseEnv(text ?? "") as NodeJS.ProcessEnv };
  });
  return {
    names: new Set(read.flatMap(({ values }) => Object.keys(values).filter((name) => values[name]))),
    values: read.find(({ path }) => given.includes(path) || basename(path) === ".env")?.values ?? {},
  };
}
