import { startJob } from "../../shared/ledger/jobs/jobs.ts";
import { getArtifact, locateBlob, verifyArtifact } from "../../shared/ledger/reading/artifacts.ts";
import { blobArtifact, captureArtifact, jsonArtifact } from "../../shared/ledger/recording/recording.ts";
import { renewUpload, startUpload } from "../../shared/ledger/recording/uploads.ts";
import type { Operations } from "../api/handler.ts";

type Capture = Operations<"capture">;

const get: Capture["getArtifact"] = (name, { store, caller }) => getArtifact(store, caller, name);

const verify: Capture["verifyArtifact"] = async (name, { store, caller }) => ({
  bundleHash: name.bundleHash,
  verified: await verifyArtifact(store, caller, name),
});

export const capture: Capture = {
  captureArtifact: (input, { store, caller }) => captureArtifact(store, caller, jsonArtifact(input)),
  getArtifact: get,
  getArtifactByPath: get,
  verifyArtifact: verify,
  verifyArtifactByPath: verify,
  captureBlob: (input, { store, caller }) => captureArtifact(store, caller, blobArtifact(input.packageId, input)),
  startUpload: ({ size }, { store }) => startUpload(store, size),
  renewUpload: ({ uploadId, size }, { store }) => renewUpload(store, uploadId, size),
  captureUpload: (input, { store, caller }) => startJob(store, caller, { kind: "blob", ...input }),
  locateBlob: (name, { store, caller }) => locateBlob(store, caller, name),
  encodeAvj: async (input) => (await import("./avj.ts")).encode(input),
  decodeAvj: async (input) => (await import("./avj.ts")).decode(input),
};
