import { dirname } from "node:path";
import { it } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.ts";
import { installPythonFirst } from "../python/support.ts";
import { followGuide } from "../support/guides.ts";

installPythonFirst();

it("debugs a run as the guide says", () => followGuide("debug-a-run"));

it("hands evidence to an auditor as the guide says", () => followGuide("hand-over-evidence"));

it("tests an agent offline as the guide says", async () =>
  followGuide("test-offline", {
    env: { PYTEST_ADDOPTS: "-p no:asyncio" },
    path: [dirname(await pythonEnvironment())],
  }));
