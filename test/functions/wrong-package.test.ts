// The access matrix's last column: each route, aimed at a package that the token does not cover.
import { readFileSync } from "node:fs";
import { expect, it, vi } from "vitest";
import { routeList } from "../../functions/routes.ts";
import { placeInTransfers } from "../support/exchanges.ts";
import { call, exported, metadata, sampleHistory, step } from "../support/history.ts";
import { historyItems, newServer, scratch } from "../support/stores.ts";
import { talk, user } from "../support/talk.ts";

/** These name no package. Those for admins are refused to any token with prefixes, which the test of scopes shows. */
const STORE_WIDE = [
  "health",
  "getOpenApi",
  "getKeys",
  "listTrustedKeys",
  "trustKeys",
  "distrustKey",
  "listHeldUnderKey",
  "getAnchorStatus",
  "addAuthority",
  "addWitness",
  "removeAttester",
  "setAnchorInterval",
  "startAnchoring",
  "startInventory",
  "createToken",
  "listTokens",
  "revokeToken",
  "setReplicaOf",
  "listRetentionRules",
  "startUpload",
  "renewUpload",
  "encodeAvj",
  "decodeAvj",
];

it("refuses each route for another package, where the package's own token gets through", async () => {
  const { client, send, url, folder } = await newServer();
  const packageId = "secret";
  const { input, photo, root, head, execution } = await sampleHistory(client, packageId);
  await talk({ url }, "run", (say) => say([user("a")], "b"), { packageId });
  const plain = await step(client, null, "plain", "plain", packageId);
  await client.vectors.add(packageId, "c", [{ id: "a", vector: [1, 0] }]);
  const searched = await client.vectors.search(packageId, "c", { vector: [1, 0], record: true });
  const [file, zip] = [await exported(client, packageId), `${scratch()}/a.zip`];
  await client.exportShadowZip(packageId, plain, zip);
  async function upload(bytes) {
    const { uploadId, urls } = (await send("POST", "/uploads", { size: bytes.length })).data;
    await fetch(url + urls[0], { method: "PUT", body: bytes });
    return uploadId;
  }
  const common = {
    ...execution,
    model: undefined,
    packageId,
    bundleHash: input.bundleHash,
    revisionHash: head.revisionHash,
    rootRevisionHash: plain,
    from: root.revisionHash,
    to: head.revisionHash,
    name: "main",
    index: 0,
    oldSize: 1,
    origin: "threadseal",
    size: 1,
    reason: "asked",
    text: "absent",
    held: false,
    storeId: "0".repeat(32),
    zipPath: placeInTransfers(folder, "a.zip", readFileSync(zip)),
    mediaType: "a/b",
    base64: "AA==",
    collection: "c",
    id: "a",
    vector: [1, 0],
    vectors: [{ id: "b", vector: [0, 1] }],
    ids: ["b"],
    jobId: (await send("POST", "/audits", { packageId })).data.jobId,
  };
  const special = {
    writeThread: async () => ({ threadId: "t", namespace: "", pieces: ["a"], bases: [], records: [] }),
    getRun: async () => ({ name: "run" }),
    diffRuns: async () => ({ from: "run", to: "run" }),
    diffCalls: async () => ({ from: execution.executionId, to: execution.executionId }),
    captureArtifact: async () => ({ schema: "s", identity: { packageId } }),
    createRevision: async () => ({ artifacts: [input], metadata: metadata("new") }),
    moveBranch: async () => ({ name: "new", expected: null }),
    recordExecution: async () => call(),
    commitBatch: async () => ({ artifacts: [{ schema: "s", payload: 2 }] }),
    commitSteps: async () => ({ steps: [{ artifacts: [{ schema: "s", payload: 3 }] }] }),
    replayExecution: async () => execution,
    startReplay: async () => execution,
    locateBlob: async () => photo,
    startErasure: async () => ({ ...photo, vectors: undefined }),
    captureUpload: async () => ({ uploadId: await upload(Buffer.from("a")) }),
    startImport: async () => ({ uploadId: await upload(file), packageId: "mine/a" }),
    startRepair: async () => ({ uploadId: await upload(file) }),
    addUploadedVectors: async () => ({
      index: undefined,
      uploadId: await upload(Buffer.from('{"id":"c","vector":[1,1]}\n')),
    }),
    replayVectorSearch: async () => ({ executionId: searched.executionId }),
    searchVectors: async () => ({ revisionHash: undefined }),
    recordVectorSearch: async () => ({ revisionHash: undefined }),
    addVectors: async () => ({ index: undefined }),
    startIndexing: async () => ({ index: undefined }),
  };

  /** What came of it, a job's own outcome included. */
  async function attempt(name, { method, path, input: schemaOf }, token) {
    if (path.startsWith("/otlp")) {
      const ids = { traceId: "ab".repeat(16), spanId: "cd".repeat(8) };
      const body = {
        resourceSpans: [{ scopeSpans: [{ spans: [ids] }] }],
        resourceLogs: [{ scopeLogs: [{ logRecords: [ids] }] }],
      };
      const headers = {
        authorization: `Bearer ${token}`,
        "content-type": "application/json",
        "threadseal-package": packageId,
      };
      return { 200: "done", 403: "ERR_FORBIDDEN" }[(await send(method, path, body, headers)).status];
    }
    const given = { ...common, ...(await special[name]?.()) };
    const fields = Object.fromEntries(
      Object.keys(schemaOf().shape).flatMap((key) => (given[key] === undefined ? [] : [[key, given[key]]])),
    );
    const target =
      path.replace(/\{(\w+)\}/g, (_, key) => fields[key]) + (method === "GET" ? `?${new URLSearchParams(fields)}` : "");
    const headers = { authorization: `Bearer ${token}` };
    const { data, error, text } = await send(method, target, method === "POST" ? fields : undefined, headers);
    if (name === "listPackages") return text.includes(packageId) ? "done" : "ERR_NOT_FOUND";
    if (error || !data.jobId) return error?.code ?? "done";
    return vi.waitFor(async () => {
      const job = (await send("GET", `/jobs/${data.jobId}`, undefined, headers)).data;
      expect(job.state).toMatch(/succeeded|failed/);
      return job.error?.code ?? "done";
    }, 30_000);
  }

  const outsider = await client.createToken({ name: "outsider", scope: "admin", prefixes: ["mine/"] });
  const insider = await client.createToken({ name: "insider", scope: "admin" });
  const routes = routeList.filter(([name]) => !STORE_WIDE.includes(name));
  await client.seal(packageId);
  const before = historyItems(folder);
  for (const [name, route] of routes)
    expect(`${name} ${await attempt(name, route, outsider.token)}`).toMatch(
      / ERR_(?:FORBIDDEN|\w*NOT_FOUND|MIGRATION_CLOSURE_INCOMPLETE)$/,
    );
  expect(historyItems(folder)).toEqual(before);
  // Erasing comes last, since other routes read what it removes.
  for (const [name, route] of routes.toSorted(([a], [b]) => Number(/Erasure/.test(a)) - Number(/Erasure/.test(b))))
    expect(`${name} ${await attempt(name, route, insider.token)}`).toBe(`${name} done`);
});
