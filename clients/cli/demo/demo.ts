import { mkdir, mkdtemp, readdir, readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { defined, ThreadsealError } from "../../../shared/base/errors.ts";
import { toUtf8 } from "../../../shared/base/platform.ts";
import { bytesSource } from "../../../shared/base/range-source.ts";
import { verifyContainer } from "../../../shared/codec/history/verify.ts";
import { parsePublicKeys } from "../../../shared/proof/keys.ts";
import type { Execution } from "../../../shared/records/execution.ts";
import type { Client } from "../../sdk/client.ts";
import { fileError, saveFile } from "../../sdk/content.ts";
import { describeArtifactChanges } from "../commands/diff.ts";
import { drawRevisions } from "../commands/log.ts";
import { differencesIn } from "../commands/replay.ts";
import { writeReport } from "../commands/view.ts";
import { usage } from "../failure.ts";
import { formatBytes, formatCounts, formatDifference, plural, short } from "../format.ts";
import { note, print, printJson } from "../output.ts";
import { type CommonOptions, withNewOrExistingStore } from "../store.ts";
import { chooseFiles, PACKAGE, readDocuments, runPipeline, STRATEGIES } from "./pipeline.ts";
import { countWords, type Document } from "./steps.ts";

/** Every built file sits directly in dist/, beside docs/. */
const OWN_DOCS = fileURLToPath(new URL("../docs", import.meta.url));

type Tell = (heading: string, ...lines: string[]) => void;

export async function demo(given: string | undefined, options: CommonOptions & { output?: string }): Promise<void> {
  const folder = given ?? OWN_DOCS;
  const { paths, bytes, leftOut } = await chooseFiles(folder);
  if (paths.length === 0) throw usage(`There are no ${leftOut ? "small enough " : ""}files in ${folder}`);
  const home = await makeHome(options.output);
  const [first, second, file, key] = [
    join(home, "first-store"),
    join(home, "second-store"),
    join(home, "demo.tseal"),
    join(home, "first-key.pem"),
  ];
  const say = (lines: string[]): void => (options.json ? note(...lines) : print(lines));
  let steps = 0;
  const tell: Tell = (heading, ...lines) => say([`${++steps}. ${heading}`, ...lines.map((line) => `   ${line}`), ""]);

  const { counting, pem } = await withNewOrExistingStore({ data: first }, async (client) => {
    const { counting, heads } = await runPipeline(client, folder, paths);
    const [revisions, branches] = await Promise.all([
      client.listRevisions(PACKAGE, { order: "newest" }),
      client.listBranches(PACKAGE),
    ]);
    const amount = `${leftOut ? "the first " : ""}${plural(paths.length, "file")} (${formatBytes(bytes)})`;
    tell(
      `Recorded a pipeline over ${amount} in ${folder}, forked into two strategies`,
      ...drawRevisions(revisions.items, branches.items),
    );
    const changes = describeArtifactChanges(await client.diffRevisions(defined(heads[0]), defined(heads[1])));
    tell(
      `Compared ${STRATEGIES.join(" with ")}`,
      ...(changes.length > 0 ? changes : ["On these files, both give the same result."]),
    );
    const { size, counts, seal } = await client.exportPackage(PACKAGE, file);
    tell(
      `Sealed ${plural(seal.size, "log entry")} and exported one file of ${formatBytes(size)}`,
      formatCounts(counts),
    );
    return { counting, pem: defined((await client.getKeys()).keys[0]).pem };
  });
  await saveFile(key, [toUtf8(pem)]);
  await showVerification(file, pem, tell);
  await withNewOrExistingStore({ data: second }, async (client) => {
    const { added, origins } = await client.importContainer({ path: file }, { trust: [pem] });
    const own = defined((await client.getKeys()).keys[0]).fingerprint;
    tell(
      `Imported it into a second store, whose key is ${short(own)}`,
      `${formatCounts(added)}, with the seal of key ${short(defined(origins[0]).fingerprint)}`,
    );
    await showReplay(client, counting.executionId, tell);
  });

  const page = join(home, "report.html");
  await writeReport(page, bytesSource(await readFile(file)), { fileName: "demo.tseal", keys: parsePublicKeys(pem) });
  tell("Wrote a report that verifies the file in any browser, offline", pathToFileURL(page).href);

  const run = process.env.npm_lifecycle_event === "demo" ? "node dist/cli.cjs" : "threadseal";
  const quoted = (path: string): string => (/^[\w./:\\-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);
  say([
    `The file is ${file}`,
    "Try next:",
    `  ${run} verify ${quoted(file)} --trust ${quoted(key)}`,
    `  ${run} log --package ${PACKAGE} --data ${quoted(second)}`,
    `  ${run} replay ${short(counting.executionId)} --data ${quoted(second)}`,
  ]);
  if (options.json)
    printJson({
      packageId: PACKAGE,
      file,
      key,
      report: page,
      stores: [first, second],
      executionId: counting.executionId,
    });
}

async function makeHome(output: string | undefined): Promise<string> {
  if (output === undefined) return mkdtemp(join(tmpdir(), "threadseal-demo-"));
  await mkdir(output, { recursive: true }).catch((error: unknown) => Promise.reject(fileError(error, "write", output)));
  if ((await readdir(output)).length > 0) throw usage(`${output} is not empty; the demo needs a folder of its own`);
  return resolve(output);
}

function unexpected(what: string): Error {
  return new ThreadsealError("ERR_INTERNAL", `The demo failed: ${what}`);
}

async function showVerification(file: string, pem: string, tell: Tell): Promise<void> {
  const bytes = await readFile(file);
  const good = await verifyContainer([bytes], [pem]);
  if (good.verdict !== "verified") throw unexpected("the export did not verify");
  tell(
    "Verified it offline, with the public key alone",
    `Signed by key ${short(good.signer?.fingerprint ?? "")}, and complete up to its seal`,
  );

  const position = Math.floor(Math.random() * bytes.length);
  bytes.writeUInt8(bytes.readUInt8(position) ^ 1, position);
  const bad = await verifyContainer([bytes], [pem]);
  if (bad.verdict !== "damaged") throw unexpected(`a change to byte ${position} went unnoticed`);
  tell(`Flipped one bit of byte ${position}, picked at random, in a copy`, `Caught: ${bad.faults[0]?.message}`);
}

/** Runs the counting step again from what the second store holds: once as it was, and once with a bug. */
async function showReplay(client: Client, executionId: string, tell: Tell): Promise<void> {
  const recorded: Execution = await client.getExecution(executionId);
  const documents = await readDocuments(client, recorded.inputArtifacts);
  async function replayOn(seen: Document[]) {
    const payload = countWords(seen, recorded.parameters as { shortest: number });
    const { bundleHash } = await client.captureArtifact({
      schema: "demo.counts.v1",
      identity: { packageId: PACKAGE },
      payload,
    });
    return client.replayExecution(executionId, { outputArtifacts: [{ bundleHash, role: "counts" }] });
  }
  const { resultHash } = await replayOn(documents);
  tell("Replayed the word count there, from the imported inputs", `Same result: ${short(resultHash)}`);

  const changed = documents.map(({ name, text }, i) => ({ name, text: i === 0 ? `${text} tampered` : text }));
  const differences = await replayOn(changed).then(
    () => Promise.reject(unexpected("a changed step went unnoticed")),
    (error: unknown) => differencesIn(error) ?? Promise.reject(error),
  );
  tell(
    "Changed the step to slip one word into the first file, and replayed again",
    ...differences.slice(0, 3).map((each) => `Caught: ${formatDifference(each)}`),
  );
}
