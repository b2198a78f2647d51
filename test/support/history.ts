import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { paginate } from "../../clients/sdk/index.ts";
import { scratch } from "./stores.ts";

export const sha256 = (data) => createHash("sha256").update(data).digest("hex");

export function metadata(message = "step", timestamp = "2026-05-01T10:00:00Z") {
  return { author: "agent", message, createdBy: "test", timestamp, source: "ai" };
}

export function call(fields = {}) {
  return {
    provider: "acme",
    model: "m-1",
    promptHash: sha256("prompt"),
    parameters: { temperature: 0 },
    inputArtifacts: [],
    outputArtifacts: [],
    status: "success",
    startedAt: "2026-05-01T10:00:00Z",
    finishedAt: "2026-05-01T10:00:02Z",
    ...fields,
  };
}

export async function capture(client, payload, packageId = "p", role = "data") {
  const { bundleHash } = await client.captureArtifact({ schema: "doc.v1", identity: { packageId }, payload });
  return { bundleHash, role };
}

/** Commits one artifact as a revision on a branch, and returns the revision's hash. */
export async function step(client, parentRevisionHash, payload, branch = "main", packageId = "p") {
  const { revision } = await client.commitBatch({
    packageId,
    artifacts: [{ schema: "doc.v1", payload }],
    revision: { parentRevisionHash, artifacts: [{ artifact: 0, role: "state" }], metadata: metadata() },
    branch: { name: branch },
  });
  return revision.revisionHash;
}

/** A small history with one of everything: JSON, a blob, two revisions, an execution and a branch. */
export async function sampleHistory(client, packageId = "p") {
  const input = await capture(client, { question: "Where to?" }, packageId, "input");
  const photo = {
    bundleHash: (await client.captureBlob(packageId, Buffer.from("PNG bytes"), { mediaType: "image/png" })).bundleHash,
    role: "photo",
  };
  const root = await client.createRevision({ packageId, artifacts: [input, photo], metadata: metadata("root") });
  const answer = { artifact: 0, role: "answer" };
  const { artifacts, revision, execution } = await client.commitBatch({
    packageId,
    artifacts: [{ schema: "doc.v1", payload: { city: "Oslo" } }],
    revision: { parentRevisionHash: root.revisionHash, artifacts: [input, answer], metadata: metadata("answered") },
    execution: call({ revisionHash: root.revisionHash, inputArtifacts: [input, photo], outputArtifacts: [answer] }),
    branch: { name: "main" },
  });
  return {
    input,
    photo,
    output: { bundleHash: artifacts[0].bundleHash, role: "answer" },
    root,
    head: revision,
    execution,
  };
}

export async function exported(client, packageId = "p", options = {}) {
  const path = join(scratch(), "export.tseal");
  await client.exportPackage(packageId, path, options);
  return readFileSync(path);
}

export async function all(readPage) {
  const items = [];
  for await (const item of paginate(readPage)) items.push(item);
  return items;
}

export const entriesOf = (client, packageId = "p") =>
  all((cursor) => client.listEntries(packageId, { cursor, limit: 500 }));

export async function bytesOf(stream) {
  const pieces = [];
  for await (const piece of stream) pieces.push(piece);
  return Buffer.concat(pieces);
}

/** The error that a promise rejects with. */
export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error("It should have failed")),
    (error) => error,
  );
}
