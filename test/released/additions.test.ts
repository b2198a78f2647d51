// What format 1 gained after its first release must open, whole, for good.
import { statSync } from "node:fs";
import { join } from "node:path";
import { Annotation, Command, interrupt, START, StateGraph } from "@langchain/langgraph";
import { expect, it } from "vitest";
import { ThreadsealSaver } from "../../clients/langgraph/index.ts";
import { replayRun, verifyContainer } from "../../clients/sdk/index.ts";
import { succeed } from "../python/support.ts";
import { commandIn } from "../support/cli.ts";
import { fixture, fixturePath } from "../support/files.ts";
import { failureOf } from "../support/history.ts";
import { OFFLINE } from "../support/stand-in.ts";
import { copyOf, newStore, scratch } from "../support/stores.ts";
import { installIn } from "../support/suites.ts";
import { listOf, system, talk, user } from "../support/talk.ts";

const frozen = (name) => fixturePath(`format-1-additions/${name}`);
const { publicKey, ...anchorTrust } = JSON.parse(fixture("format-1-additions/trust.json"));
const prompt = system("You plan journeys by train. ".repeat(20));

async function expectEverything({ client, folder }) {
  const runs = await listOf(client.runs.list({ packageId: "p" }));
  expect(runs.map(({ name, finished, calls, inputTokens }) => [name, finished, calls, inputTokens]).sort()).toEqual([
    ["erased", true, 1, 1000],
    ["kept", true, 1, 1000],
    ["trace/cff9e229e066a033da249debdc9421cd", true, 1, 100],
  ]);
  const said = async (text) => (await listOf(client.runs.search(text, { packageId: "p" }))).length;
  expect([await said("to bergen"), await said("night train")]).toEqual([1, 0]);
  const show = async (run) => (await commandIn(scratch())("show", run, "--data", folder)).stdout;
  // This prompt was erased with the first run, and stored again by the second.
  expect(await show("kept")).toMatch(/You plan journeys by train.*Take the 08:25/s);
  expect(await show("trace/cff9e229e066a033da249debdc9421cd")).toMatch(/user +\S.*assistant +\S/s);
  await talk({ data: folder }, "kept", (say) => say([prompt, user("To Bergen?")], ""), { open: replayRun });
  const graph = new StateGraph(Annotation.Root({ trip: Annotation() }))
    .addNode("approve", ({ trip }) => ({ trip: `${trip}: ${interrupt("Book it?")}` }))
    .addEdge(START, "approve")
    .compile({ checkpointer: new ThreadsealSaver(client, "p") });
  expect(await graph.invoke(new Command({ resume: "yes" }), { configurable: { thread_id: "1" } })).toEqual({
    trip: `${"Oslo ".repeat(2000)}: yes`,
  });
  expect(await client.audit()).toMatchObject({ intact: true });
}

it("opens a store with runs, spans, a thread, anchors and a rule", async () => {
  const store = await newStore(copyOf(frozen("store")));
  await expectEverything(store);
  expect((await failureOf(store.client.erase("p", { all: true, reason: "Asked" }))).code).toBe("ERR_LEGAL_HOLD");
});

it("verifies that store's export with its anchors, and imports it", async () => {
  expect(await verifyContainer([fixture("format-1-additions/export.tseal")], [publicKey], anchorTrust)).toMatchObject({
    verdict: "verified",
    anchors: [{ existedBy: expect.any(String) }, { existedBy: expect.any(String) }],
  });
  const store = await newStore();
  await store.client.importContainer({ path: frozen("export.tseal") }, { trust: [publicKey] });
  await expectEverything(store);
});

it("unpacks a pack's modes and its empty folder", async () => {
  const folder = scratch();
  expect((await commandIn(folder)("unpack", frozen("pack.tseal"), "-o", "out", "--trust", publicKey)).code).toBe(0);
  const stat = (name) => statSync(join(folder, "out/kit", name));
  expect([stat("go.sh").mode & 0o777, stat("go.sh").size, stat("empty").isDirectory()]).toEqual([0o700, 1188, true]);
});

it("replays a suite's recordings", async () => {
  const project = installIn(scratch(), "examples/vitest", frozen("suite"));
  const ours = Object.keys(process.env).filter((name) => /^(?:VITEST|THREADSEAL_)/.test(name));
  const env = {
    ...OFFLINE,
    ...Object.fromEntries(ours.map((name) => [name, undefined])),
    OPENAI_BASE_URL: "http://127.0.0.1:2/v1",
    HOME: project,
    CI: "true",
    NO_COLOR: "1",
  };
  expect(await succeed(process.execPath, ["node_modules/vitest/vitest.mjs", "run"], { cwd: project, env })).toMatch(
    "2 passed",
  );
});
