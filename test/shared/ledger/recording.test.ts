import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { checkConsistency } from "../../../shared/proof/merkle.ts";
import {
  all,
  bytesOf,
  call,
  capture,
  entriesOf,
  exported,
  failureOf,
  metadata,
  sampleHistory,
  sha256,
  step,
} from "../../support/history.ts";
import { newServer, newStore } from "../../support/stores.ts";

describe.each([
  ["a folder", newStore],
  ["a URL", newServer],
])("over %s", (_, open) => {
  it("keeps hard content exactly, through store, export and import", async () => {
    const [{ client }, { client: target }] = [await open(), await open()];
    const payloads = [
      { image: randomBytes(450_000).toString("base64") },
      "語".repeat(150_000),
      { text: "a\0b", "k\0": 1 },
      { id: 9007199254740992 },
      { id: 9007199254740993n },
      "ok \ud83d",
      "ok \ufffd",
      JSON.parse('{"__proto__":{"polluted":true},"constructor":1}'),
      JSON.parse("[".repeat(512) + "]".repeat(512)),
      null,
      undefined,
    ];
    const references = [];
    for (const payload of payloads) references.push(await capture(client, payload));
    expect(new Set(references.map(({ bundleHash }) => bundleHash)).size).toBe(payloads.length);
    const blobs = [Buffer.alloc(0), randomBytes(5_000_000), Buffer.from("\ufeffa\r\n")];
    const blobHashes = [];
    for (const bytes of blobs) blobHashes.push((await client.captureBlob("p", bytes)).bundleHash);
    const message = "half \ud83d and \0";
    const { revisionHash } = await client.createRevision({
      packageId: "p",
      artifacts: references,
      metadata: metadata(message),
    });
    const parameters = { seed: 2n ** 64n, tools: "x".repeat(500_000) };
    const { executionId } = await client.recordExecution(call({ packageId: "p", revisionHash, parameters }));

    await target.importContainer(await exported(client), { trust: [(await client.getKeys()).keys[0].pem] });
    for (const store of [client, target]) {
      for (const [i, { bundleHash }] of references.entries())
        expect((await store.getArtifact("p", bundleHash)).artifactBundle.payload).toEqual(payloads[i]);
      for (const [i, hash] of blobHashes.entries())
        expect(sha256(await bytesOf(store.readBlob("p", hash)))).toBe(sha256(blobs[i]));
      expect((await store.getRevision(revisionHash)).message).toBe(message);
      expect((await store.getExecution(executionId)).parameters).toEqual(parameters);
      expect((await store.replayExecution(executionId)).verified).toBe(true);
      expect((await store.audit()).problems).toEqual([]);
    }
  });

  it("makes one record and one entry of the same write sent eight times at once", async () => {
    const { client } = await open();
    const eight = async (write) =>
      new Set((await Promise.all(Array.from({ length: 8 }, write))).map((each) => JSON.stringify(each)));
    const input = await capture(client, 0);
    const root = await client.createRevision({ packageId: "p", artifacts: [input], metadata: metadata("root") });
    const writes = [
      () => client.captureArtifact({ schema: "s", identity: { packageId: "p" }, payload: 1 }),
      () => client.captureBlob("p", Buffer.from("bytes")),
      () => client.createRevision({ packageId: "p", artifacts: [input], metadata: metadata() }),
      () => client.recordExecution(call({ packageId: "p", revisionHash: root.revisionHash }), { idempotencyKey: "k" }),
      () => client.moveBranch({ packageId: "p", name: "main", revisionHash: root.revisionHash, expected: null }),
    ];
    for (const write of writes) expect((await eight(write)).size).toBe(1);
    expect((await entriesOf(client)).map(({ entry }) => entry.kind).slice(2)).toEqual([
      "artifact",
      "artifact",
      "revision",
      "execution",
      "branch",
    ]);
  });

  it("refuses NaN before sending it, naming the path", async () => {
    const { client } = await open();
    expect((await failureOf(capture(client, { scores: [1, Number.NaN] }))).message).toBe(
      "payload.scores[1] is NaN, which JSON cannot hold",
    );
  });
});

describe("batches", () => {
  const batch = (parent, payload) => ({
    packageId: "p",
    artifacts: [{ schema: "s", payload }, { blob: { mediaType: "text/plain", base64: btoa(String(payload)) } }],
    revision: {
      parentRevisionHash: parent,
      artifacts: [
        { artifact: 0, role: "a" },
        { artifact: 1, role: "b" },
      ],
      metadata: metadata(),
    },
    execution: call({ outputArtifacts: [{ artifact: 0, role: "a" }] }),
    branch: { name: "main" },
  });

  it("write nothing, not even a blob, when one part is refused", async () => {
    const { client, folder } = await newStore();
    const root = await step(client, null, 0);
    const head = await step(client, root, 1);
    const error = await failureOf(client.commitBatch(batch(root, 2)));
    expect(error).toMatchObject({ code: "ERR_BRANCH_CONFLICT", details: { current: head } });
    expect(await entriesOf(client)).toHaveLength(6);
    expect(readdirSync(folder)).not.toContain("blobs");
  });

  it("let one of several racing steps move the branch", async () => {
    const { client } = await newStore();
    const root = await step(client, null, 0);
    const outcomes = await Promise.allSettled([1, 2, 3, 4].map((n) => client.commitBatch(batch(root, n))));
    const winners = outcomes.filter(({ status }) => status === "fulfilled");
    expect(winners).toHaveLength(1);
    expect((await client.getBranch("p", "main")).revisionHash).toBe(winners[0].value.revision.revisionHash);
    expect(await entriesOf(client)).toHaveLength(3 + 5);
  });

  it("can be repeated under their key, even after the branch has moved on", async () => {
    const { client } = await newStore();
    const first = await client.commitBatch(batch(null, 1), { idempotencyKey: "step-1" });
    const head = await step(client, first.revision.revisionHash, 2);
    const again = await client.commitBatch(batch(null, 1), { idempotencyKey: "step-1" });
    expect({ ...again, branch: undefined }).toEqual({ ...first, branch: undefined });
    expect([again.branch.revisionHash, (await entriesOf(client)).length]).toEqual([head, 8]);
    expect((await failureOf(client.commitBatch(batch(null, 3), { idempotencyKey: "step-1" }))).code).toBe(
      "ERR_EXECUTION_CONFLICT",
    );
    expect(first.execution.executionId).toMatch(/^.{8}-.{4}-4.{3}-[89ab]/);
  });

  it("take the largest size, with repeats", async () => {
    const { client } = await newStore();
    const artifacts = Array.from({ length: 90 }, (_, n) => ({ schema: "s", payload: `${n || 1}`.padEnd(16_000, "x") }));
    const result = await client.commitBatch({ ...batch(await step(client, null, 0), 0), artifacts });
    expect([result.artifacts.length, result.artifacts[0]]).toEqual([90, result.artifacts[1]]);
  });
});

describe("lists", () => {
  it("follow the log under a frozen clock that then goes back, five at a time", async () => {
    let now = new Date("2026-05-01T10:00:00Z");
    const { client } = await newServer({ now: () => now });
    const written = [];
    for (let n = 0; n < 62; n++) {
      if (n === 50) now = new Date("2020-01-01T00:00:00Z");
      written.push((await capture(client, n)).bundleHash);
    }
    const listed = (order) => all((cursor) => client.listEntries("p", { cursor, limit: 5, order }));
    expect((await listed("oldest")).map(({ index, entry }) => [index, entry.id])).toEqual([...written.entries()]);
    expect((await listed("newest")).map(({ entry }) => entry.id)).toEqual(written.toReversed());
  });

  it("end a page of heavy records early, with a cursor", async () => {
    const { client, send } = await newServer();
    const revisionHash = await step(client, null, 0);
    const write = (_, n) =>
      client.recordExecution(call({ packageId: "p", revisionHash, parameters: { n, text: "x".repeat(20_000) } }));
    await Promise.all(Array.from({ length: 500 }, write));
    const page = await send("GET", "/executions?packageId=p&limit=500");
    expect(page.text.length).toBeLessThan(4_000_000);
    const listed = await all((cursor) => client.listExecutions("p", { cursor, limit: 500 }));
    expect([listed.length, new Set(listed.map(({ parameters }) => parameters.n)).size]).toEqual([500, 500]);
  });

  it("take a revision that names 6,000 artifacts, and one artifact in two roles", async () => {
    const { client } = await newStore();
    const artifacts = await Promise.all(Array.from({ length: 6000 }, (_, n) => capture(client, n)));
    artifacts.push({ ...artifacts[0], role: "other" });
    const { revisionHash } = await client.createRevision({ packageId: "p", artifacts, metadata: metadata() });
    expect(
      new Set((await client.getRevision(revisionHash)).artifacts.map((each) => each.bundleHash + each.role)),
    ).toEqual(new Set(artifacts.map((each) => each.bundleHash + each.role)));
  });

  it("give ancestry, children, branches and packages, a page at a time", async () => {
    const { client, send } = await newServer();
    const root = await step(client, null, 0);
    const forks = [await step(client, root, 1), await step(client, root, 2, "b"), await step(client, root, 3, "a")];
    const tip = await step(client, forks[0], 4);
    await capture(client, 1, "another");
    const paged = async (list, field = "revisionHash") =>
      (await all((cursor) => list({ cursor, limit: 2 }))).map((item) => item[field]);
    expect(await paged((page) => client.listAncestry(tip, page))).toEqual([tip, forks[0], root]);
    expect(await paged((page) => client.listChildren(root, page))).toEqual(forks);
    expect(await paged((page) => client.listRevisions("p", page))).toEqual([root, ...forks, tip]);
    expect(await paged((page) => client.listBranches("p", page), "name")).toEqual(["a", "b", "main"]);
    expect(await paged((page) => client.listPackages(page), "packageId")).toEqual(["another", "p"]);
    const byTime = async ({ cursor }) =>
      (await send("GET", `/revisions/package/p?limit=2${cursor ? `&cursor=${cursor}` : ""}`)).data;
    expect(await paged(byTime)).toEqual([root, ...forks, tip].sort());
  });
});

it("diffs revisions down to the field, with exact integers", async () => {
  const { client } = await newServer();
  const root = await step(client, null, { id: 9007199254740992, same: 1 });
  const extra = await capture(client, "new", "p", "extra");
  const state = await capture(client, { id: 9007199254740993n, same: 1 }, "p", "state");
  const { revisionHash } = await client.createRevision({
    packageId: "p",
    artifacts: [extra, state],
    metadata: metadata("next"),
  });
  expect(await client.diffRevisions(root, revisionHash)).toMatchObject({
    metadata: [{ path: "metadata.message", before: "step", after: "next" }],
    artifacts: [
      { role: "extra", change: "added", before: null, after: extra.bundleHash },
      {
        role: "state",
        change: "changed",
        differences: [{ path: "payload.id", before: 9007199254740992, after: 9007199254740993n }],
      },
    ],
    truncated: false,
  });
});

it("resolves short names, and says when they are ambiguous", async () => {
  const { client } = await newStore();
  const { input, head, execution } = await sampleHistory(client);
  expect(await client.resolveName(input.bundleHash.slice(0, 8).toUpperCase())).toEqual({
    kind: "artifact",
    id: input.bundleHash,
    packageId: "p",
    logIndex: 0,
  });
  expect((await client.resolveName("main", { packageId: "p" })).id).toBe(head.revisionHash);
  expect((await client.resolveName(execution.executionId.slice(0, 13))).kind).toBe("execution");
  const prefixes = (await Promise.all(Array.from({ length: 1000 }, (_, n) => capture(client, n)))).map(
    ({ bundleHash }) => bundleHash.slice(0, 4),
  );
  expect((await failureOf(client.resolveName(prefixes.find((prefix, i) => prefixes.indexOf(prefix) < i)))).code).toBe(
    "ERR_AMBIGUOUS_NAME",
  );
});

it("keeps a blob's bytes once in each package that holds it", async () => {
  const { client, folder } = await newStore();
  const bytes = randomBytes(4_000_000);
  for (const [packageId, mediaType] of [
    ["p", "a/b"],
    ["p", "c/d"],
    ["q", "a/b"],
  ])
    await client.captureBlob(packageId, bytes, { mediaType });
  expect(readdirSync(join(folder, "blobs")).map((name) => readdirSync(join(folder, "blobs", name)))).toEqual([
    [sha256(bytes)],
    [sha256(bytes)],
  ]);
  expect(readdirSync(join(folder, "staging/uploads"))).toEqual([]);
});

it("proves that the newest seal extends each earlier one", async () => {
  const { client } = await newStore();
  const seals = [];
  let n = 0;
  for (const more of [1, 62, 1, 1, 63, 140, 7]) {
    await Promise.all(Array.from({ length: more }, () => capture(client, n++)));
    seals.push(await client.seal("p"));
  }
  const hex = (text) => Buffer.from(text, "hex");
  for (const { size, rootHash } of seals) {
    const { hashes, seal } = await client.proveConsistency("p", size);
    expect([seal.size, checkConsistency(size, hex(rootHash), seal.size, hex(seal.rootHash), hashes.map(hex))]).toEqual([
      275,
      true,
    ]);
  }
});
