// The Python that the tests run: pinned tools, and the SDK straight from its source.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import Database from "libsql";
import { sleep } from "../../shared/base/async.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const SDK = join(ROOT, "clients/python");

/** Makes the venv unless it is current, and returns its python's path. Several processes may call it at once. */
export function pythonEnvironment(): Promise<string> {
  const project = readFileSync(join(SDK, "pyproject.toml"), "utf8");
  return venv("python", "scripts/python/requirements.txt", ["--editable", SDK], project);
}

/** The same for the agent frameworks. */
export function frameworksEnvironment(): Promise<string> {
  return venv("frameworks", "test/outside/agents/requirements.txt", []);
}

async function venv(name: string, requirements: string, options: string[], alsoReads = ""): Promise<string> {
  const [home, listed] = [join(ROOT, ".cache", name), join(ROOT, requirements)];
  const [python, stamp] = [join(home, "bin/python"), join(home, "installed.txt")];
  const wanted = [...options, readFileSync(listed, "utf8"), alsoReads].join("\n");
  await exclusively(`${home}.lock`, async () => {
    if (existsSync(python) && existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
    const run = promisify(execFile);
    await run("python3", ["-m", "venv", "--clear", home]);
    await run(python, ["-m", "pip", "install", "--quiet", "-r", listed, ...options]);
    writeFileSync(stamp, wanted);
  });
  return python;
}

/** Node has no file locks. SQLite's is one, and the system frees it if its holder is killed. */
async function exclusively(path: string, work: () => Promise<void>): Promise<void> {
  mkdirSync(join(ROOT, ".cache"), { recursive: true });
  const lock = new Database(path, { timeout: 0 });
  while (!tryToLock(lock)) await sleep(200);
  try {
    await work();
  } finally {
    lock.exec("ROLLBACK");
    lock.close();
  }
}

function tryToLock(lock: Database.Database): boolean {
  try {
    lock.exec("BEGIN IMMEDIATE");
    return true;
  } catch (error) {
    if ((error as { code?: string }).code === "SQLITE_BUSY") return false;
    throw error;
  }
}
