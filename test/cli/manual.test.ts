import { execFile } from "node:child_process";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { ERROR_STATUS } from "../../shared/base/errors.ts";
import { commandIn } from "../support/cli.ts";
import { scratch } from "../support/stores.ts";

it("runs the README's commands", async () => {
  const folder = scratch();
  for (const name of ["README.md", "package.json"]) copyFileSync(name, join(folder, name));
  const lines = readFileSync("README.md", "utf8").match(/^threadseal .*/gm);
  expect(lines.length).toBeGreaterThan(5);
  for (const line of lines) {
    const words = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
    expect((await commandIn(folder)(...words.slice(1))).code, line).toBe(0);
  }
});

it("runs the example against the built package", async () => {
  const env = { PATH: process.env.PATH, THREADSEAL_DATA: scratch() };
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", "examples/record-a-step.ts"], {
    env,
  });
  expect(stdout).toContain("verified: true");
});

it("lists every error code in the manual", () => {
  const page = readFileSync("docs/api.md", "utf8");
  expect(Object.keys(ERROR_STATUS).filter((code) => !page.includes(`\`${code}\``))).toEqual([]);
});
