// Runs the demo's steps and records them, through the same client that any program would use.
import { stat } from "node:fs/promises";
import { relative, sep } from "node:path";
import mime from "mime";
import { collect } from "../../../shared/base/bytes.ts";
import { defined } from "../../../shared/base/errors.ts";
import { MiB } from "../../../shared/base/limits.ts";
import { sha256Hex } from "../../../shared/base/platform.ts";
import { compareText, decodeText } from "../../../shared/base/text.ts";
import type { Execution } from "../../../shared/records/execution.ts";
import type { Reference } from "../../../shared/records/fields.ts";
import type { Revision } from "../../../shared/records/revision.ts";
import type { Client } from "../../sdk/client.ts";
import { walkFolder } from "../files.ts";
import { countWords, type Document, pickKeywords, pickReading, type Strategy } from "./steps.ts";

export const PACKAGE = "demo";
export const STRATEGIES: Strategy[] = ["frequency", "rarity"];

/** Keeps the demo to seconds on any folder. */
const MOST_FILES = 200;
const MOST_BYTES = 8 * MiB;

export async function chooseFiles(folder: string): Promise<{ paths: string[]; bytes: number; leftOut: boolean }> {
  const chosen = { paths: [] as string[], bytes: 0, leftOut: false };
  for await (const path of walkFolder(folder, () => {}, ["node_modules"])) {
    const { size } = await stat(path);
    if (chosen.paths.length === MOST_FILES) return { ...chosen, leftOut: true };
    if (chosen.bytes + size > MOST_BYTES) {
      chosen.leftOut = true;
    } else {
      chosen.paths.push(path);
      chosen.bytes += size;
    }
  }
  return chosen;
}

/** Reads the documents back from a store, so that a step sees exactly what was recorded. */
export async function readDocuments(client: Client, files: readonly Reference[]): Promise<Document[]> {
  const documents: Document[] = [];
  for (const { role, bundleHash } of files.toSorted((a, b) => compareText(a.role, b.role))) {
    documents.push({ name: role, text: textOf(await collect(client.readBlob(PACKAGE, bundleHash))) });
  }
  return documents;
}

function textOf(bytes: Uint8Array): string {
  try {
    return decodeText(bytes, "");
  } catch {
    // A binary file is recorded like any other, and has no words.
    return "";
  }
}

function metadata(message: string) {
  return {
    author: "demo",
    createdBy: "threadseal-demo",
    message,
    source: "system" as const,
    timestamp: new Date().toISOString(),
  };
}

interface Step<Output> {
  name: string;
  message: string;
  parameters: object;
  inputs: Reference[];
  run(): Output;
}

/** Runs a step, then commits its output, execution, revision and branch move in one request. */
async function record<Output>(
  client: Client,
  branch: string,
  parent: Revision,
  { name, message, parameters, inputs, run }: Step<Output>,
) {
  const startedAt = new Date().toISOString();
  const output = run();
  const produced = { artifact: 0, role: name };
  const { artifacts, revision, execution } = await client.commitBatch({
    packageId: PACKAGE,
    artifacts: [{ schema: `demo.${name}.v1`, payload: output }],
    execution: {
      revisionHash: parent.revisionHash,
      provider: "local",
      model: name,
      promptHash: sha256Hex(message),
      parameters,
      inputArtifacts: inputs,
      outputArtifacts: [produced],
      status: "success",
      startedAt,
      finishedAt: new Date().toISOString(),
    },
    revision: {
      parentRevisionHash: parent.revisionHash,
      artifacts: [...parent.artifacts, produced],
      metadata: metadata(message),
    },
    branch: { name: branch },
  });
  const reference = { bundleHash: defined(artifacts[0]).bundleHash, role: name };
  return { output, reference, revision: defined(revision), execution: defined(execution) };
}

/** Returns the execution that counted the words, and the last revision of each strategy. */
export async function runPipeline(
  client: Client,
  folder: string,
  paths: readonly string[],
): Promise<{ counting: Execution; heads: string[] }> {
  const files: Reference[] = [];
  for (const path of paths) {
    const { bundleHash } = await client.captureBlob(PACKAGE, { path }, { mediaType: mime.getType(path) ?? undefined });
    files.push({ bundleHash, role: `files/${relative(folder, path).replaceAll(sep, "/")}` });
  }
  const start = {
    packageId: PACKAGE,
    revision: { artifacts: files, metadata: metadata("Read the files") },
    branch: { name: "main" },
  };
  const root = defined((await client.commitBatch(start)).revision);
  const documents = await readDocuments(client, files);
  const counting = { shortest: 5 };
  const counts = await record(client, "main", root, {
    name: "counts",
    message: "Count the words",
    parameters: counting,
    inputs: files,
    run: () => countWords(documents, counting),
  });

  const heads: string[] = [];
  for (const strategy of STRATEGIES) {
    const parameters = { strategy, top: 3 };
    const keywords = await record(client, strategy, counts.revision, {
      name: "keywords",
      message: `Pick keywords by ${strategy}`,
      parameters,
      inputs: [counts.reference],
      run: () => pickKeywords(counts.output, parameters),
    });
    const reading = await record(client, strategy, keywords.revision, {
      name: "reading",
      message: "Pick what to read first",
      parameters: {},
      inputs: [counts.reference, keywords.reference],
      run: () => pickReading(counts.output, keywords.output),
    });
    heads.push(reading.revision.revisionHash);
  }
  return { counting: counts.execution, heads };
}
