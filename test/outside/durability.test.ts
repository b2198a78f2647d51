// A killed process leaves its unsynced writes in the kernel, so only its system calls show what a power cut would lose.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { scratch } from "../support/stores.ts";

const PROGRAM = `
import { writeSync } from "node:fs";
import { connect } from "${pathToFileURL(resolve("dist/index.js"))}";
const client = await connect({ data: "store" });
for (const n of [1, 2, 3]) {
  await client.captureBlob("p", Buffer.from("bytes " + n));
  writeSync(1, "acknowledged");
}
await client.close();`;

it.runIf(process.platform === "linux")("syncs a blob, then its name, then the commit, before each answer", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "program.mjs"), PROGRAM);
  const traced = "trace=write,writev,pwrite64,pwritev,fsync,fdatasync,rename,renameat,renameat2";
  const env = { ...process.env, UV_USE_IO_URING: "0" };
  await promisify(execFile)("strace", ["-fy", "-e", traced, "-o", "calls", process.execPath, "program.mjs"], {
    cwd,
    env,
  });
  const events = {
    "blob written": /write\w*\(\d+<[^>]*\.part>/,
    "blob synced": /sync\(\d+<[^>]*\.part>/,
    "blob named": /rename.*\/blobs\//,
    "name synced": /sync\(\d+<[^>]*\/blobs\/\w{64}>/,
    "commit written": /write\w*\(\d+<[^>]*-wal>/,
    "commit synced": /sync\(\d+<[^>]*-wal>/,
    answered: /write\(1<.*"acknowledged"/,
  };
  const seen = readFileSync(join(cwd, "calls"), "utf8")
    .split("\n")
    .flatMap((line) => Object.keys(events).filter((name) => events[name].test(line)))
    .filter((name, i, all) => name !== all[i - 1]);
  expect(seen.join().split(Object.keys(events).join()).length - 1, seen.join()).toBe(3);
});
