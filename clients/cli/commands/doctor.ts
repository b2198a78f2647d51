// Tries each function of a store once, in a package of its own, and says which fails.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { API_PREFIX } from "../../../functions/routes.ts";
import { sleep } from "../../../shared/base/async.ts";
import { collect } from "../../../shared/base/bytes.ts";
import { defined, hasCode, messageOf, quote, ThreadsealError } from "../../../shared/base/errors.ts";
import { sha256Hex, toUtf8 } from "../../../shared/base/platform.ts";
import { textOf } from "../../../shared/calls/dialect.ts";
import { at, tryJson } from "../../../shared/calls/events.ts";
import { packageName, validate } from "../../../shared/records/fields.ts";
import { inScratchFolder } from "../../../shared/storage/local/durable-files.ts";
import { Api } from "../../sdk/api.ts";
import { Client } from "../../sdk/client.ts";
import { locateStore, openTransport } from "../../sdk/connect.ts";
import { openContent } from "../../sdk/content.ts";
import { dataIn } from "../../sdk/envelope.ts";
import { verifyContainer } from "../../sdk/index.ts";
import { EXIT } from "../exit-codes.ts";
import { report } from "../output.ts";
import { type PackageOptions, requireStore } from "../store.ts";

interface DoctorOptions extends PackageOptions {
  package: string;
  awsBucket?: string;
  wait: number;
}

interface Finding {
  part: string;
  state: "ok" | "failed" | "not tried";
  /** What was done, or what stood in the way. */
  note: string;
}

class NotTried extends Error {}

/** What an earlier check should have made. */
function needed<T>(value: T | undefined, part: string): T {
  if (value === undefined) throw new NotTried(`it needs what ${part} should have made`);
  return value;
}

function expect(holds: boolean, otherwise: string): void {
  if (!holds) throw new Error(otherwise);
}

async function until(isSo: () => Promise<boolean>): Promise<void> {
  while (!(await isSo())) await sleep(250);
}

type Check = [part: string, task: string, attempt: () => Promise<unknown>];

function checksOf(api: Api, client: Client, { package: packageId, awsBucket }: DoctorOptions): Check[] {
  // Each run needs content of its own, since what one erases cannot be stored again.
  const [token, time] = [randomUUID(), new Date().toISOString()];
  const made: { artifact?: string; revision?: string; execution?: string; blob?: string; run?: string } = {};
  const traceId = token.replaceAll("-", "");
  const artifacts = () => [{ bundleHash: needed(made.artifact, "capture"), role: "check" }];
  const absentAsFalse = (error: unknown): false | Promise<never> =>
    hasCode(error, "ERR_NOT_FOUND", "ERR_PACKAGE_NOT_FOUND") ? false : Promise.reject(error);
  const get = async (path: string): Promise<unknown> =>
    dataIn(await api.transport.request({ method: "GET", path: API_PREFIX + path, query: "", headers: {} }));

  return [
    [
      "admin",
      "answered a health check, and read the table",
      () => api.call("health", {}).then(() => client.listTrustedKeys()),
    ],
    [
      "gateway",
      "answered an unknown path with 404",
      async () =>
        expect((await get(`/no-such-path-${token}`).catch(absentAsFalse)) === false, "An unknown path was served"),
    ],
    [
      "capture",
      "stored an artifact, and read it back with its package in the path",
      async () => {
        made.artifact = (
          await client.captureArtifact({ schema: "threadseal.doctor.v1", identity: { packageId }, payload: token })
        ).bundleHash;
        await api.call("getArtifactByPath", { packageId, bundleHash: made.artifact });
      },
    ],
    [
      "revision",
      "stored a revision",
      async () => {
        const metadata = {
          author: "threadseal",
          createdBy: "threadseal-doctor",
          message: "Check",
          source: "system" as const,
          timestamp: time,
        };
        made.revision = (await client.createRevision({ packageId, artifacts: artifacts(), metadata })).revisionHash;
      },
    ],
    [
      "execution",
      "stored an execution",
      async () => {
        const call = {
          provider: "threadseal",
          model: "doctor",
          promptHash: sha256Hex(token),
          parameters: {},
          status: "success" as const,
        };
        const place = { packageId, revisionHash: needed(made.revision, "revision"), startedAt: time, finishedAt: time };
        made.execution = (
          await client.recordExecution({ ...call, ...place, inputArtifacts: artifacts(), outputArtifacts: [] })
        ).executionId;
      },
    ],
    [
      "sealer",
      "sealed those unasked",
      async () => {
        needed(made.artifact, "capture");
        const { index } = defined((await client.listEntries(packageId, { order: "newest", limit: 1 })).items[0]);
        await until(() => client.getSeal(packageId).then(({ size }) => size > index, absentAsFalse));
      },
    ],
    [
      "migration",
      "signed a seal when asked",
      async () => {
        needed(made.artifact, "capture");
        await client.captureArtifact({ schema: "threadseal.doctor.v1", identity: { packageId }, payload: [token] });
        await client.seal(packageId);
      },
    ],
    [
      "replay",
      "checked the execution against its seal",
      async () =>
        expect((await client.replayExecution(needed(made.execution, "execution"))).verified, "It did not verify"),
    ],
    [
      "worker",
      "stored an upload, and wrote an export that verifies",
      async () => {
        const uploadId = await api.upload(toUtf8(token), {});
        const job = await api.call("captureUpload", { packageId, mediaType: "text/plain", uploadId });
        made.blob = (await api.finish<{ bundleHash: string }>(job, {})).result.bundleHash;
        await collect(client.readBlob(packageId, made.blob));
        await inScratchFolder(async (folder) => {
          const path = join(folder, "check.tseal");
          await client.exportPackage(packageId, path, { revisionHash: made.revision });
          const keys = (await client.getKeys()).keys.map(({ pem }) => pem);
          const { verdict } = await verifyContainer((await openContent({ path })).read(), keys);
          expect(verdict === "verified", `Its export is ${verdict}`);
        });
      },
    ],
    [
      "intake",
      "took a span",
      async () => {
        const spans = [{ traceId, spanId: traceId.slice(0, 16), name: "check" }];
        const answer = await api.transport.request({
          method: "POST",
          path: `${API_PREFIX}/otlp/v1/traces`,
          query: "",
          headers: { "content-type": "application/json", "threadseal-package": encodeURIComponent(packageId) },
          body: JSON.stringify({ resourceSpans: [{ scopeSpans: [{ spans }] }] }),
        });
        const cause = textOf(at(tryJson(answer.body), "message"));
        if (answer.statusCode !== 200)
          throw new ThreadsealError(
            answer.statusCode === 403 ? "ERR_FORBIDDEN" : "ERR_UNAVAILABLE",
            cause || `It answered ${answer.statusCode}`,
          );
        made.run = `trace/${traceId}`;
      },
    ],
    [
      "runs",
      "read that as a run",
      async () => expect((await client.runs.get(packageId, needed(made.run, "intake"))).finished, "It has no end"),
    ],
    [
      "search",
      "stored a vector, and found it",
      async () => {
        await client.vectors.add(packageId, "check", [{ id: "check", vector: [1, 0], metadata: { token } }]);
        const { matches } = await client.vectors.search(packageId, "check", { vector: [1, 0] });
        expect(matches[0]?.id === "check", "It found nothing");
      },
    ],
    [
      "eraser",
      "erased the upload",
      () => client.eraseArtifact(packageId, needed(made.blob, "worker"), { reason: "A check" }),
    ],
    [
      "ingest",
      "took an object from the inbox",
      async () => {
        if (!awsBucket) throw new NotTried("on AWS, name the store's bucket with --aws-bucket");
        const { bucketShelf } = await import("../../../functions/local/bucket-shelf.ts");
        await bucketShelf(awsBucket, `inbox/${encodeURIComponent(packageId)}/`).write(token, [toUtf8(token)]);
        const head = () =>
          client.getBranch(packageId, "inbox").then(({ revisionHash }) => client.getRevision(revisionHash));
        await until(() => head().then(({ metadata }) => metadata.message === token, absentAsFalse));
      },
    ],
  ];
}

async function findingOf([part, task, attempt]: Check, seconds: number): Promise<Finding> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    const message = `Nothing came of it in ${seconds} s. See that function's log, its queue and its throttles`;
    timer = setTimeout(() => reject(new Error(message)), seconds * 1000);
  });
  try {
    await Promise.race([attempt(), late]);
    return { part, state: "ok", note: task };
  } catch (error) {
    // A refusal of the token's scope is the store working. One that names no scope came from a gateway or from S3.
    const isBeyondToken = hasCode(error, "ERR_FORBIDDEN") && /^(?:This needs|You may not)/.test(error.message);
    return { part, state: error instanceof NotTried || isBeyondToken ? "not tried" : "failed", note: messageOf(error) };
  } finally {
    clearTimeout(timer);
  }
}

export async function doctor(options: DoctorOptions): Promise<void> {
  validate(packageName, options.package, "--package");
  requireStore(options);
  const opened = await openTransport({ ...locateStore(options), retries: 1 });
  let isOver = false;
  // A check that ran out of time must not keep polling.
  const request: typeof opened.request = (given) => (isOver ? Promise.reject(new NotTried()) : opened.request(given));
  const transport = { ...opened, request };
  const [api, findings] = [new Api(transport), [] as Finding[]];
  try {
    // With no store or no token, every part would fail alike, and that says less than the one error.
    await api.call("listPackages", { limit: 1 }).catch((error: unknown) => {
      if (hasCode(error, "ERR_UNAUTHORIZED") || /^Cannot reach/.test(messageOf(error))) throw error;
    });
    for (const check of checksOf(api, new Client(transport), options))
      findings.push(await findingOf(check, options.wait));
  } finally {
    isOver = true;
    // A folder tells here of a failed seal, which is among the findings.
    await transport.close().catch(() => {});
  }
  const count = (wanted: Finding["state"]): number => findings.filter(({ state }) => state === wanted).length;
  report(options, { healthy: count("failed") === 0, packageId: options.package, parts: findings }, () => [
    ...findings.map(
      ({ part, state, note }) => `${(state === "failed" ? "FAILED" : state).padEnd(10)} ${part.padEnd(10)} ${note}`,
    ),
    `${count("ok")} work, ${count("failed")} failed, ${count("not tried")} not tried. The records of these checks stay in the package ${quote(options.package)}.`,
  ]);
  if (count("failed") > 0) process.exitCode = EXIT.unavailable;
}
