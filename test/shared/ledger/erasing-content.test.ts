import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { outboxFolder } from "../../../clients/recorder/outbox.ts";
import { replayRun } from "../../../clients/recorder/run.ts";
import { checkReplica, sync } from "../../../clients/sdk/sync.ts";
import { verifyContainer } from "../../../shared/codec/history/verify.ts";
import { commandIn } from "../../support/cli.ts";
import { blocksOf } from "../../support/containers.ts";
import { capture, entriesOf, exported, failureOf, metadata, sha256 } from "../../support/history.ts";
import { workbench } from "../../support/runs.ts";
import { filesHolding, newServer, newStore, scratch } from "../../support/stores.ts";
import { listOf, system, talk, user } from "../../support/talk.ts";

beforeEach(() => void vi.stubEnv("THREADSEAL_OUTBOX", scratch()));

const [reason, ADDRESS] = ["Request 118", "zoë.quux@example.invalid"];
const RULES = system("Be brief");
const embedder = { model: "one", embedTexts: async (texts) => texts.map(({ length }) => [1, length]) };

async function setUp() {
  const [store, cwd] = [await newStore(), scratch()];
  return { ...store, cwd, at: { data: store.folder }, command: commandIn(cwd, { THREADSEAL_DATA: store.folder }) };
}

async function expectSound({ client, pem }) {
  expect([(await client.audit()).problems, (await verifyContainer([await exported(client)], [pem])).verdict]).toEqual([
    [],
    "verified",
  ]);
}

describe("erasing by content", () => {
  it("names the same calls as its dry run, also where no prompt has the text", async () => {
    const { at, client } = await setUp();
    await talk(at, "hers", (_, run) => run.step("find", () => ADDRESS)());
    const [{ executionId }] = (await client.listExecutions("p")).items;
    for (const dryRun of [true, false])
      expect((await client.erase("p", { matching: ADDRESS, reason, dryRun })).calls).toEqual([executionId]);
  });

  it("finds each spelling, reaches each copy, and leaves other runs and every proof whole", async () => {
    const store = await setUp();
    const { at, client, folder, command, cwd } = store;
    const other = (say) => say([RULES, user("Weather?")], "Rain");
    await talk(at, "other", other);
    await talk(at, "hers", async (say, run) => {
      await say([RULES, user(`Write to ${ADDRESS.toUpperCase()}`)], { stream: `Sent to ${ADDRESS}` });
      await say(
        [user(JSON.stringify({ to: JSON.stringify(ADDRESS).replace("ë", "\\u00eb") }))],
        new Response(`{"t":"zoë.qu"}\n{"t":"ux@example.invalid"}\n`),
      );
      await run.step("get", () => `https://a.invalid/?to=${encodeURIComponent(ADDRESS)}`)();
      await run.step("attach", () => Buffer.from(`Dear ${ADDRESS}, hello`).toString("base64"))();
      // The second is cut into slices, and the address lies across two of them.
      for (const tail of ["", ADDRESS]) await say([user(`${"x ".repeat(6125)}${tail}${" y".repeat(3000)}`)], "Fine");
    });
    await client.captureBlob("p", Buffer.from(`\ufeffTo: ${ADDRESS}`, "utf16le"));
    await client.captureBlob("p", Buffer.from([0x89, 0, 0, 0]));
    await client.vectors.addFromRuns("p", "calls", { embedder });
    await client.vectors.add("p", "notes", [
      { id: "a", vector: [1], text: ADDRESS },
      { id: "b", vector: [1] },
    ]);
    expect(await listOf(client.runs.search("quux"))).not.toEqual([]);
    const replica = await newStore();
    await sync(client, replica.client);
    await listOf(replica.client.runs.search("quux"));
    const left = [
      `blobs/${sha256("p")}/${sha256("a")}`,
      `records/${sha256("p")}/${sha256("b")}`,
      `staging/uploads/${crypto.randomUUID()}.pinned`,
      `staging/parts/.threadseal-${crypto.randomUUID()}.part`,
    ];
    for (const path of left.map((name) => join(folder, name))) {
      mkdirSync(join(path, ".."), { recursive: true });
      writeFileSync(path, `{"to":"${ADDRESS}`);
    }

    const before = (await entriesOf(client)).length;
    expect(await command("erase", "--matching", ADDRESS)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--yes"),
    });
    expect(await command("erase", "--matching", ADDRESS, "--reason", `For ${ADDRESS}`, "--yes")).toMatchObject({
      code: 2,
    });
    const planned = await command("erase", "--matching", ADDRESS, "--dry-run");
    expect([planned.stdout, (await entriesOf(client)).length]).toEqual([
      expect.stringMatching(/^Would erase 9 artifacts, \d+ vectors, 3 leftover files/),
      before,
    ]);
    const done = await command(
      "erase",
      "--matching",
      ADDRESS,
      "--reason",
      reason,
      "--yes",
      "--receipt",
      "receipt.tseal",
    );
    expect(done).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Erased 9 artifacts.*1 blob that is not text/s),
    });

    await sync(client, replica.client);
    const inExport = Buffer.concat((await blocksOf(await exported(client))).map(({ data }) => data));
    for (const trace of [
      "quux",
      "QUUX",
      "zoë.qu",
      '\\"qu\\"',
      "ux@example",
      Buffer.from("quux", "utf16le"),
      Buffer.from(`Dear ${ADDRESS}`).toString("base64").slice(0, 30),
    ])
      expect(
        [...filesHolding(folder, trace), ...filesHolding(replica.folder, trace), inExport.includes(trace)],
        String(trace),
      ).toEqual([false]);
    for (const each of [store, replica]) await expectSound(each);
    expect(await checkReplica(client, replica.client)).toMatchObject([{ state: "current" }]);
    await talk(at, "other", other, { open: replayRun });
    expect((await command("show", "hers")).stdout).toMatch(/system +Be brief\n +erased +\(erased\)/);
    expect((await client.vectors.search("p", "notes", { vector: [1] })).matches).toMatchObject([{ id: "b" }]);

    writeFileSync(join(cwd, "key.pem"), store.pem);
    expect(await command("verify", "receipt.tseal", "--trust", "key.pem", "--data", "none")).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/0 artifacts, 0 revisions.*\d+ artifacts erased at \S+ by local: Request 118/s),
    });
  });

  it("does not claim success where the seals cover the text", async () => {
    const { client, command } = await setUp();
    const note = await capture(client, ADDRESS);
    const { revisionHash } = await client.createRevision({
      packageId: "p",
      artifacts: [note],
      metadata: metadata(`For ${ADDRESS}`),
    });
    await client.moveBranch({ packageId: "p", name: ADDRESS, revisionHash, expected: null });
    const { code, stdout } = await command("erase", "--matching", ADDRESS, "--yes");
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/^Removed 1 artifact\nNOT ERASED.*message of revision.*name of entry 2/s),
    ]);
    expect(stdout).not.toMatch(/quux|Erased/);
  });

  it("reaches the outbox, the cache and an uploaded body", async () => {
    const { url, folder, send } = await newServer();
    const [cwd, outbox] = [scratch(), outboxFolder({ url })];
    const body = Buffer.from(
      JSON.stringify({ schema: "s", identity: { packageId: "p" }, payload: "An uploaded secret" }),
    );
    const { uploadId, urls } = (await send("POST", "/uploads", { size: body.length })).data;
    await fetch(url + urls[0], { method: "PUT", body });
    const { bundleHash } = (await send("POST", "/artifacts", "", { "threadseal-body-upload": uploadId })).data;
    const command = commandIn(cwd, {
      THREADSEAL_URL: url,
      THREADSEAL_CACHE: "cache",
      THREADSEAL_OUTBOX: process.env.THREADSEAL_OUTBOX,
    });
    await command("cat", bundleHash);
    const waiting = (payload, more) =>
      JSON.stringify({
        idempotencyKey: "k",
        batch: { packageId: "p", artifacts: [{ schema: "s", payload }], ...more },
      });
    mkdirSync(outbox, { recursive: true });
    writeFileSync(join(outbox, "a.000000000.json"), waiting("A waiting secret"));
    writeFileSync(join(outbox, "b.000000000.json"), waiting("A refused secret", { branch: { name: "b" } }));
    expect(filesHolding(cwd, "secret")).toHaveLength(1);
    expect((await command("erase", "--all", "--yes")).stdout).toMatch(/^Erased 2 artifacts\nRemoved 1 unsent write/);
    expect([...filesHolding(folder, "secret"), ...filesHolding(cwd, "secret"), ...readdirSync(outbox)]).toEqual([]);
  });
});

describe("erasing a call or a run", () => {
  const asking = (question) => async (say) =>
    say([...(await say([RULES, user(question)], `On ${question}`)), user("More")], `More on ${question}`);

  it("takes the pieces that only it uses, and names those that stay", async () => {
    const { at, client, folder } = await setUp();
    await talk(at, "r", async (say) => {
      await say([RULES, user("Apples")], "Yes");
      await say([RULES, user("Pears")], "Yes");
    });
    const [first, second] = (await client.listExecutions("p")).items;
    const erase = ({ inputArtifacts }) => client.eraseArtifact("p", inputArtifacts[0].bundleHash, { reason });
    expect(await erase(first)).toMatchObject({ count: 2, kept: [{ usedBy: second.executionId }] });
    expect([filesHolding(folder, "Apples"), filesHolding(folder, "Be brief").length]).toEqual([[], 1]);
    expect(await erase(second)).toMatchObject({ count: 3, kept: [] });
    expect(filesHolding(folder, "Be brief")).toEqual([]);
  });
  it("takes the run's start too if its command held the prompt", async () => {
    const bench = await workbench();
    await bench.record([
      ...bench.script("await ask({ model: 'm', messages: [{ role: 'user', content: process.argv[2] }] });"),
      "Write to Zoë Quux",
    ]);
    const [{ inputArtifacts }] = await bench.executions();
    await bench.offline("erase", inputArtifacts[0].bundleHash, "--reason", reason);
    expect(await bench.everythingKept()).not.toMatch("Quux");
    expect((await bench.offline("runs", "--json")).json().runs).toMatchObject([
      { command: null, calls: 1, exitCode: 0 },
    ]);
  });

  it("spares what a fork or another run shares until that goes too, and spoils no later run", async () => {
    const [store, replica] = [await setUp(), await newStore()];
    const { at, client, folder } = store;
    await talk(at, "one", asking("Apples"));
    const forking = async (say) =>
      say([...(await say([RULES, user("Apples")], "On Apples")), user("Less")], "Less on them");
    const fork = await talk(at, undefined, forking, { open: replayRun, fork: true });
    await talk(at, "two", asking("Pears"));
    await client.vectors.addFromRuns("p", "calls", { embedder });
    await sync(client, replica.client);
    const older = await exported(client);
    const held = (where = folder) =>
      ["More on Apples", "On Apples", "Pears", "Be brief"].filter((text) => filesHolding(where, text).length > 0);

    expect(await client.erase("p", { run: "one", reason })).toMatchObject({ vectors: 2, calls: { length: 1 } });
    expect(held()).toEqual(["On Apples", "Pears", "Be brief"]);
    await client.erase("p", { run: fork, reason });
    expect(held()).toEqual(["Pears", "Be brief"]);
    await talk(at, "two", asking("Pears"), { open: replayRun });
    const last = await client.erase("p", { run: "two", reason });
    await sync(client, replica.client);
    await replica.client.importContainer(older, { trust: [store.pem] });
    expect([held(), held(replica.folder)]).toEqual([[], []]);

    await talk(at, "three", asking("Plums"));
    await sync(client, replica.client);
    for (const each of [store, replica]) {
      expect((await each.client.runs.get("p", "three")).conversations).toEqual([{ title: "Be brief · Plums" }]);
      await expectSound(each);
    }
    expect(await checkReplica(client, replica.client)).toMatchObject([{ state: "current" }]);
    const { history } = await verifyContainer([await exported(client, "p", { erasures: last.entries })], [store.pem]);
    const restored = (await entriesOf(client)).flatMap(({ entry }) => (entry.kind === "restored" ? entry.id : []));
    expect([restored.length, history.erasures[0].artifacts.filter((id) => restored.includes(id))]).toEqual([2, []]);
    expect((await failureOf(client.erase("p", { run: "none", reason }))).message).toMatch('no run or branch "none"');
  });

  it("lets a file bring back what its new runs use, and nothing else", async () => {
    const [{ client, folder }, laptop] = [await newStore(), await newStore()];
    const bring = async () => client.importContainer(await exported(laptop.client), { trust: [laptop.pem] });
    await talk({ data: laptop.folder }, "one", asking("Apples"));
    await bring();
    await client.erase("p", { all: true, reason });
    await talk({ data: laptop.folder }, "two", asking("Pears"));
    await bring();
    expect([(await client.runs.get("p", "two")).conversations, filesHolding(folder, "Apples")]).toEqual([
      [{ title: "Be brief · Pears" }],
      [],
    ]);
  });

  it("takes back large records and blobs too, after all of a package has gone", async () => {
    const store = await setUp();
    const { client, folder } = store;
    const write = () =>
      Promise.all([capture(client, "Large ".repeat(9000)), client.captureBlob("p", Buffer.from("Bytes"))]);
    const [large, blob] = await write();
    writeFileSync(join(folder, "blobs", sha256("p"), sha256("orphan")), "Bytes");
    const replica = await newStore();
    await sync(client, replica.client);
    await client.erase("p", { all: true, reason });
    await sync(client, replica.client);
    for (const where of [folder, replica.folder])
      expect([...filesHolding(where, "Large"), ...filesHolding(where, "Bytes")]).toEqual([]);
    await write();
    await sync(client, replica.client);
    for (const each of [store, replica]) {
      expect([
        await each.client.verifyArtifact("p", large.bundleHash),
        await each.client.verifyArtifact("p", blob.bundleHash),
      ]).toEqual([true, true]);
      await expectSound(each);
    }
    await client.eraseArtifact("p", blob.bundleHash, { reason });
    expect((await failureOf(write())).code).toBe("ERR_ARTIFACT_ERASED");
  });
});
