// A released commit, checked out and built, for tests of the two promises.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";

const FORMAT_1 = "43e4c58";

/** Gives its folder. It needs this clone's history. */
export async function buildRelease(commit = FORMAT_1): Promise<string> {
  const [folder, run] = [resolve(".cache/released", commit), promisify(execFile)];
  const stamp = join(folder, "built.txt");
  if (existsSync(stamp)) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  await run("git", ["archive", "--output", join(folder, "source.tar"), commit]);
  await run("tar", ["-xf", "source.tar"], { cwd: folder });
  await run("npm", ["ci"], { cwd: folder });
  writeFileSync(stamp, commit);
  return folder;
}
