// Where a test's recording is, and what is committed beside it.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { sha256Hex } from "../../shared/base/platform.ts";
import { decodeText } from "../../shared/base/text.ts";
import { statOf } from "../cli/files.ts";

const FOLDER = "__threadseal__";
const PLACEHOLDERS = "placeholders.txt";

const folderOf = (testFile: string): string => join(dirname(testFile), FOLDER);
const namesIn = (folder: string): string[] => (existsSync(folder) ? readdirSync(folder) : []);

/** A name that not every system could hold is changed, and gets a hash that keeps it apart from others. */
export function recordingPath(testFile: string, testName: string): string {
  const name = testName.normalize();
  const safe = [
    ...name.replace(/[^\p{L}\p{N} _.,=+()[\]-]|^[. ]|^(?=(?:con|prn|aux|nul|(?:com|lpt)\d)(?:\.|$))/giu, "_"),
  ];
  const kept = safe.slice(0, safe.every((each) => each < "\x7f") ? 90 : 50).join("");
  return join(
    folderOf(testFile),
    basename(testFile),
    `${kept}${kept === name ? "" : `-${sha256Hex(name).slice(0, 8)}`}.tseal`,
  );
}

/** Most laptops' disks ignore letter case. */
export const pathKey = (path: string): string => path.normalize().toLowerCase();

export function keysFolder(testFile: string): string {
  return join(folderOf(testFile), "keys");
}

export function committedKeys(testFile: string): string[] {
  const folder = keysFolder(testFile);
  return namesIn(folder).flatMap((name) => (name.endsWith(".pem") ? join(folder, name) : []));
}

/** A file for each key, so that two people's recordings merge. */
export function commitKey(testFile: string, { fingerprint, pem }: { fingerprint: string; pem: string }): void {
  const path = join(keysFolder(testFile), `${fingerprint.slice(0, 16)}.pem`);
  mkdirSync(dirname(path), { recursive: true });
  if (!existsSync(path)) writeFileSync(path, pem);
}

function placeholderLines(testFile: string): string[] {
  const path = join(folderOf(testFile), PLACEHOLDERS);
  return existsSync(path) ? (decodeText(readFileSync(path), path).match(/\S(?:.*\S)?/g) ?? []) : [];
}

export function committedPlaceholders(testFiles: readonly string[]): [name: string, value: string][] {
  return [...new Map(testFiles.map((file) => [dirname(file), file])).values()]
    .flatMap(placeholderLines)
    .flatMap((line) => {
      const [, name, value = ""] = /^(\w+_API_KEY|(?:AWS|AZURE)_\w+)=(.+)/.exec(line) ?? [];
      return name ? [[name, value]] : [];
    });
}

export function commitPlaceholders(testFile: string, lines: readonly string[]): void {
  const held = placeholderLines(testFile);
  const added = lines.filter((line) => !held.includes(line));
  // Written whole, since an editor may have changed its encoding or dropped its last line break.
  if (added.length > 0) writeFileSync(join(folderOf(testFile), PLACEHOLDERS), `${[...held, ...added].join("\n")}\n`);
}

/** Those of tests that a declared file no longer has, and of files beside it that are gone. */
export function unusedRecordings(declared: ReadonlyMap<string, readonly string[]>): string[] {
  const used = new Set(
    [...declared].flatMap(([file, names]) => names.map((name) => pathKey(recordingPath(file, name)))),
  );
  const files = new Set(
    [...declared.keys()].flatMap((file) => namesIn(folderOf(file)).map((name) => join(dirname(file), name))),
  );
  return [...files]
    .filter((file) => declared.has(file) || !existsSync(file))
    .map((file) => join(folderOf(file), basename(file)))
    .flatMap((folder) => (statOf(folder)?.isDirectory() ? namesIn(folder) : []).map((name) => join(folder, name)))
    .filter((path) => path.endsWith(".tseal") && !used.has(pathKey(path)))
    .sort();
}
