// Agent frameworks as their users have them, against the stand-in.
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { frameworksEnvironment } from "../../scripts/python/environment.ts";
import { succeed } from "../python/support.ts";
import { expectRoundTrip, workbench } from "../support/runs.ts";
import { KEYS } from "../support/stand-in.ts";

const [SOURCE, NODE_FOLDER] = [resolve("test/outside/agents"), resolve(".cache/frameworks-node")];

/** What would otherwise leave loopback. */
const QUIET = {
  OPENAI_AGENTS_DISABLE_TRACING: "1",
  LANGSMITH_TRACING: "false",
  OTEL_SDK_DISABLED: "true",
  LITELLM_MODE: "PRODUCTION",
  ...Object.fromEntries(
    ["MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS", "POLICY_TEMPLATES"].map((name) => [
      `LITELLM_LOCAL_${name}`,
      "True",
    ]),
  ),
};

let python;
beforeAll(async () => {
  cpSync(SOURCE, NODE_FOLDER, { recursive: true });
  await succeed("npm", ["install", "--no-package-lock", "--ignore-scripts"], { cwd: NODE_FOLDER });
  python = [await frameworksEnvironment(), join(SOURCE, "frameworks.py")];
});

it.each([
  ["openai_agents", 2, "/v1/responses"],
  ["langgraph", 2, "/gateway/v1/chat/completions"],
  ["pydantic_ai", 2, "/v1/messages"],
  ["litellm", 1, "/vllm/v1/chat/completions"],
  ["gemini", 2, "/v1/models/gemini-2.5-pro:generateContent"],
  ["azure", 1, "/openai/deployments/ours/chat/completions"],
])("records %s, and replays it with no key", async (framework, calls, path) => {
  const bench = await workbench();
  const env = { ...QUIET, GEMINI_API_KEY: "dummy-gemini-0123456789", AZURE_OPENAI_API_KEY: "dummy-azure-0123456789" };
  await expectRoundTrip(bench, [...python, framework, bench.standIn.url], { calls, env, replayEnv: QUIET });
  expect(bench.standIn.seen.map(({ url }) => url.split("?")[0]).join()).toBe(Array(calls).fill(path).join());
  expect(await bench.everythingKept()).not.toMatch("dummy-");
});

it("makes Strands' Bedrock calls as the program's identity, and not the shell's", async () => {
  const bench = await workbench();
  const own = {
    ...QUIET,
    PROGRAMS_OWN_KEYS: [KEYS.AWS_ACCESS_KEY_ID, KEYS.AWS_SECRET_ACCESS_KEY, KEYS.AWS_SESSION_TOKEN].join(" "),
  };
  const shell = {
    AWS_ACCESS_KEY_ID: "DUMMYSHELLKEY",
    AWS_SECRET_ACCESS_KEY: "dummy-shell-secret",
    AWS_ENDPOINT_URL_BEDROCK_RUNTIME: bench.standIn.url,
  };
  await expectRoundTrip(bench, [...python, "strands"], { env: { ...own, ...shell }, replayEnv: own });
  expect(bench.standIn.seen[0].headers.authorization).toContain(KEYS.AWS_ACCESS_KEY_ID);
});

it("gives each of twelve tasks that ask the same the answer that it had", async () => {
  const bench = await workbench();
  await expectRoundTrip(bench, [...python, "best_of_twelve"], { calls: 12 });
  expect(JSON.stringify(bench.standIn.seen.map(({ headers }) => headers))).not.toMatch("threadseal");
});

it("sends a gateway's key to the gateway that a .env in another folder names", async () => {
  const bench = await workbench();
  mkdirSync(join(bench.folder, "settings"));
  writeFileSync(
    join(bench.folder, "settings/.env"),
    `OPENAI_BASE_URL=${bench.standIn.url}/gateway/v1\nOPENAI_API_KEY=dummy-gateway-key\n`,
  );
  // Were the variable set aside, the call would go to this proxy, on whose port nothing listens.
  const env = { OPENAI_BASE_URL: undefined, OPENAI_API_KEY: undefined, HTTPS_PROXY: "http://127.0.0.1:9" };
  await expectRoundTrip(bench, [...python, "dotenv"], { env, replayEnv: env });
  expect(bench.standIn.seen).toMatchObject([
    { url: "/gateway/v1/chat/completions", headers: { authorization: "Bearer dummy-gateway-key" } },
  ]);
});

it.each(["openai", "anthropic"])("records Vercel AI on %s, and replays it with no key", async (provider) => {
  const bench = await workbench();
  const env = { ANTHROPIC_BASE_URL: `${bench.standIn.url}/v1` };
  await expectRoundTrip(bench, [process.execPath, join(NODE_FOLDER, "vercel.mjs"), provider], { calls: 2, env });
});
