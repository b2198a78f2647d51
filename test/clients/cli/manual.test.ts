import { execFile } from "node:child_process";
import { copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { ERROR_STATUS } from "../../../shared/base/errors.ts";
import { builtCommandIn } from "../../support/cli.ts";
import { startStandIn } from "../../support/stand-in.ts";
import { scratch } from "../../support/stores.ts";

it("runs the README's commands", async () => {
  const folder = scratch();
  for (const name of ["README.md", "package.json"]) copyFileSync(name, join(folder, name));
  const { environment } = await startStandIn();
  const ask = `fetch(process.env.OPENAI_BASE_URL + "/chat/completions", { method: "POST", body: '{"model":"m","messages":[]}' })`;
  writeFileSync(join(folder, "agent.js"), `${ask}.then((answer) => answer.json());`);
  const lines = readFileSync("README.md", "utf8").match(/^threadseal [^#\n]*/gm);
  expect(lines.length).toBeGreaterThan(2);
  for (const line of lines) {
    const words = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
    expect((await builtCommandIn(folder, environment)(...words.slice(1))).code, line).toBe(0);
  }
});

const EXAMPLES = {
  "audit-trail.ts": "An edited copy is damaged",
  "branching.ts": "payload.route[1]: Flåm → Stavanger",
  "replay-verification.ts": "Diverged at arguments[0]: Oslo → Bergen",
  "state-portability.ts": "Resumed at step 2 in the other store",
};

it.each(readdirSync("examples").filter((name) => name.endsWith(".ts")))(
  "runs the example %s against the built package",
  async (name) => {
    const [cwd, loader] = [scratch(), pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href];
    const program = ["--import", loader, resolve("examples", name)];
    const { stdout } = await promisify(execFile)(process.execPath, program, { cwd, env: { HOME: cwd } });
    expect(stdout).toContain(EXAMPLES[name]);
  },
);

it("lists every error code in the manual", () => {
  const page = readFileSync("docs/reference/api.md", "utf8");
  expect(Object.keys(ERROR_STATUS).filter((code) => !page.includes(`\`${code}\``))).toEqual([]);
});

it("has no link in the manual that leads nowhere", () => {
  const anchorsOf = (path) =>
    readFileSync(path, "utf8")
      .match(/^#+ .*/gm)
      .map((line) =>
        line
          .replace(/^#+ /, "")
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = [
    "README.md",
    ...readdirSync("docs", { recursive: true })
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ].flatMap((page) =>
    [...readFileSync(page, "utf8").matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return existsSync(path) && (!anchor || anchorsOf(path).includes(anchor)) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
