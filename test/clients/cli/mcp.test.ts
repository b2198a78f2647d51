import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { expect, it, onTestFinished } from "vitest";
import { parseJson } from "../../../shared/records/json.ts";
import { CLI } from "../../support/cli.ts";
import { sampleHistory } from "../../support/history.ts";
import { newStore, scratch } from "../../support/stores.ts";
import { talk, user } from "../../support/talk.ts";

async function assistant(data, ...flags) {
  const [client, cwd, used] = [new Client({ name: "test", version: "1" }), scratch(), new Set()];
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [CLI, "mcp", "--data", data, ...flags],
      cwd,
      env: { HOME: cwd },
    }),
  );
  onTestFinished(() => client.close());
  async function use(name, input) {
    used.add(name);
    const { content, isError } = await client.callTool({ name, arguments: { packageId: "p", ...input } });
    return isError ? { error: content[0].text } : parseJson(content[0].text);
  }
  return { use, used, names: (await client.listTools()).tools.map(({ name }) => name).sort() };
}

it("lets the official client drive every tool", async () => {
  const data = join(scratch(), "store");
  const { use, used, names } = await assistant(data);
  for (const town of ["Oslo", "Bodø"])
    await talk({ data }, town, (say) => say([user("Where?")], town), { packageId: "talks" });
  const inTalks = (name, input) => use(name, { packageId: "talks", ...input });
  expect((await inTalks("runs", { limit: 1 })).runs).toMatchObject([{ name: "Bodø", calls: 1 }]);
  const [{ executionId: talked }] = (await inTalks("search_runs", { text: "BODØ" })).matches;
  expect((await inTalks("show_run", { name: "Bodø" })).steps).toMatchObject([{ executionId: talked }]);
  expect((await use("show_call", { executionId: talked.slice(0, 8) })).answer[0].parts).toEqual([
    { kind: "text", text: "Bodø" },
  ]);
  expect((await inTalks("diff_runs", { from: "Oslo", to: "Bodø" })).conversations).toMatchObject([{ shared: 1 }]);
  const plan = async (input) => ({ role: "plan", bundleHash: (await use("capture", input)).bundleHash });
  const [first, second] = [await plan({ payload: { id: 1 } }), await plan({ json: '{"id":9007199254740993}' })];
  const notes = { ...(await plan({ text: "Été" })), role: "notes" };
  const root = await use("commit", { artifacts: [first, notes], message: "First" });
  expect(await use("commit", { artifacts: [second], message: "Second" })).toMatchObject({
    parentRevisionHash: root.revisionHash,
    artifacts: { length: 2 },
  });
  const { artifacts } = await use("diff", { from: root.revisionHash.slice(0, 8), to: "main" });
  expect(artifacts[0].differences).toEqual([
    { path: "payload.id", change: "changed", before: 1, after: 9007199254740993n },
  ]);
  expect((await use("show", { name: notes.bundleHash })).text).toBe("Été");

  const { executionId } = await use("record", {
    provider: "acme",
    model: "m",
    inputArtifacts: [first],
    outputArtifacts: [second],
  });
  expect((await use("list", { kind: "executions" })).items).toMatchObject([{ executionId }]);
  expect((await use("replay", { executionId })).verified).toBe(true);
  expect((await use("replay", { executionId, outputArtifacts: [first] })).error).toMatch(
    "ERR_EXECUTION_REPLAY_MISMATCH",
  );
  expect((await use("export", { path: "p.tseal" })).counts).toEqual({ artifacts: 3, revisions: 2, executions: 1 });
  expect((await use("export", { path: "p.tseal" })).error).toMatch("exists");
  expect([(await use("verify", { path: "p.tseal" })).verdict, (await use("verify", {})).intact]).toEqual([
    "verified",
    true,
  ]);
  expect((await use("capture", {})).error).toMatch("exactly one of");
  const collection = "notes";
  await use("add_vectors", {
    collection,
    vectors: [
      { id: "north", vector: [0, 1] },
      { id: "east", vector: [1, 0], metadata: { n: 1 } },
    ],
  });
  expect((await use("search_vectors", { collection, vector: [1, 0.1], k: 1 })).matches).toMatchObject([
    { id: "east", metadata: { n: 1 } },
  ]);
  const searched = await use("record_vector_search", { collection, vector: [0, 1] });
  expect((await use("replay", { executionId: searched.executionId })).verified).toBe(true);
  expect((await use("show_vectors", { collection, id: "north" })).vector).toEqual([0, 1]);
  expect([...used].sort()).toEqual(names);
});

it("offers no tool that writes when it is read-only", async () => {
  const { client, folder } = await newStore();
  await sampleHistory(client);
  const { use, names } = await assistant(folder, "--read-only");
  expect(names.filter((name) => /capture|commit|record|export|add/.test(name))).toEqual([]);
  expect([(await use("capture", { payload: 1 })).error, (await use("show", { name: "main" })).message]).toEqual([
    expect.stringMatching("not found"),
    "answered",
  ]);
});
