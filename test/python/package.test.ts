import { readdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.ts";
import { exported, sampleHistory } from "../support/history.ts";
import { newStore, scratch } from "../support/stores.ts";
import { installPythonFirst, SLOW, succeed } from "./support.ts";

installPythonFirst();

const SDK = resolve("clients/python");

it("passes pytest, ruff and mypy", { timeout: SLOW }, async () => {
  const python = await pythonEnvironment();
  const tool = (...args) => succeed(python, ["-m", ...args], { cwd: SDK });
  const code = [
    "--config",
    "pyproject.toml",
    ".",
    resolve("test/python"),
    resolve("test/outside"),
    resolve("examples"),
    resolve("bench"),
  ];
  await tool("ruff", "check", ...code);
  await tool("ruff", "format", "--check", ...code);
  await tool("mypy", "--strict", "src");
  await tool(
    "mypy",
    "--strict",
    "src",
    resolve("examples/pytest"),
    resolve("examples/langgraph"),
    resolve("bench/support/checkpoints.py"),
  );
  // The hook is loaded into whatever Python the user has.
  const hook = resolve("clients/recorder/hooks/sitecustomize.py");
  await tool("ruff", "check", "--config", "pyproject.toml", "--target-version", "py38", hook);
  await tool("ruff", "format", "--check", "--config", "pyproject.toml", "--target-version", "py38", hook);
  await tool("mypy", "--strict", hook);
  expect(await tool("pytest", "-q")).toMatch(/\d+ passed/);
});

it("builds a wheel that works in a fresh venv, away from the checkout", { timeout: SLOW }, async () => {
  const [python, cwd] = [await pythonEnvironment(), scratch()];
  await succeed(python, ["-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", cwd, SDK]);
  const [wheel] = readdirSync(cwd);
  await succeed(python, ["-m", "venv", "fresh"], { cwd });
  const fresh = (...args) => succeed(join(cwd, "fresh/bin/python"), args, { cwd });
  await fresh(
    "-m",
    "pip",
    "install",
    "--no-compile",
    "--constraint",
    resolve("scripts/python/requirements.txt"),
    wheel,
  );

  expect(await fresh("-c", "import threadseal; print(threadseal.__file__)")).toContain(join(cwd, "fresh"));
  const files = await fresh("-m", "pip", "show", "--files", "threadseal");
  for (const name of ["threadseal/py.typed", "LICENSE"]) expect(files).toContain(name);

  const { client, pem } = await newStore();
  await sampleHistory(client);
  writeFileSync(join(cwd, "p.tseal"), await exported(client));
  writeFileSync(join(cwd, "key.pem"), pem);
  expect(await fresh("-m", "threadseal", "verify", "p.tseal", "--trust", "key.pem")).toMatch(/^Verified/);
});
