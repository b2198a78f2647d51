// A store's API, reached beside the page. Whatever serves the page holds the token.
import type { RouteOutput } from "../../../../functions/route-outputs.ts";
import type { RouteName } from "../../../../functions/routes.ts";
import { sleep } from "../../../../shared/base/async.ts";
import { hasCode, ThreadsealError } from "../../../../shared/base/errors.ts";
import type { Page } from "../../../../shared/ledger/core/paging.ts";
import type { ExportResult } from "../../../../shared/ledger/export/results.ts";
import type { LogItem } from "../../../../shared/ledger/reading/results.ts";
import { dataIn, toError } from "../../../sdk/envelope.ts";
import { paginate } from "../../../sdk/paging.ts";
import type { Recording } from "./recording.ts";

type Query = Record<string, string | number | undefined>;

async function reach(path: string, init?: RequestInit): Promise<Response> {
  return fetch(path.replace(/^\//, ""), init).catch(() => {
    throw new ThreadsealError("ERR_UNAVAILABLE", "The page's server does not answer. Is `threadseal` still running?");
  });
}

export async function download(url: string): Promise<Blob> {
  const response = await reach(url);
  if (response.ok) return response.blob();
  throw new ThreadsealError("ERR_UNAVAILABLE", `The download failed with status ${response.status}`);
}

async function call<Name extends RouteName>(
  path: string,
  query: Query = {},
  body?: object,
): Promise<RouteOutput<Name>> {
  const given = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  const response = await reach(
    `api/v1${path}?${new URLSearchParams(given)}`,
    body && { method: "POST", body: JSON.stringify(body) },
  );
  return dataIn({ statusCode: response.status, body: await response.text() }) as RouteOutput<Name>;
}

type ListName = "listPackages" | "listExecutions" | "listRevisions" | "listBranches" | "listEntries";

function every<Name extends ListName>(path: string, query: Query = {}) {
  type Item = RouteOutput<Name>["items"][number];
  // A short first page shows sooner.
  return paginate((cursor) => call<Name>(path, { ...query, limit: cursor ? 500 : 100, cursor }) as Promise<Page<Item>>);
}

export async function listPackages(): Promise<RouteOutput<"listPackages">["items"]> {
  const packages = [];
  for await (const item of every<"listPackages">("/packages")) packages.push(item);
  return packages;
}

export async function trustedKeys(): Promise<RouteOutput<"listTrustedKeys">["keys"]> {
  return (await call<"listTrustedKeys">("/trusted-keys")).keys;
}

export async function logSize(packageId: string): Promise<number> {
  const [last] = (await call<"listEntries">("/log", { packageId, order: "newest", limit: 1 })).items;
  if (last) return last.index + 1;
  throw new ThreadsealError("ERR_PACKAGE_NOT_FOUND", "The store has no such package");
}

/** Has the store seal and export a package. Gives the file's size, and what fetches it. */
export async function exportPackage(
  packageId: string,
  signal: AbortSignal,
): Promise<{ size: number; entries: number; fetch(): Promise<Blob> }> {
  let job = await call<"startExport">("/exports", {}, { packageId });
  for (let wait = 20; job.state !== "succeeded"; wait = Math.min(500, wait * 1.3)) {
    if (job.state === "failed") throw toError(job.error ?? {});
    await sleep(wait);
    signal.throwIfAborted();
    job = await call<"getJob">(`/jobs/${job.jobId}`);
  }
  const { size, seal } = job.result as ExportResult;
  return { size, entries: seal.size, fetch: () => download(String(job.downloadUrl)) };
}

export function storeReaders(packageId: string): Pick<Recording, "artifact" | "blob" | "evidence"> {
  return {
    artifact: (id) =>
      call<"getArtifact">(`/artifacts/${encodeURIComponent(id)}`, { packageId }).then(
        ({ artifactBundle }) => artifactBundle,
        (error: unknown) => (hasCode(error, "ERR_ARTIFACT_ERASED") ? undefined : Promise.reject(error)),
      ),
    blob: async (id) => download((await call<"locateBlob">(`/blobs/${encodeURIComponent(id)}`, { packageId })).url),
    async evidence(kind, name) {
      const { logIndex } = await call<"resolveName">("/resolve", { packageId, kind, name });
      return call<"proveInclusion">("/proofs/inclusion", { packageId, index: logIndex });
    },
  };
}

/** The log from an index to its end. */
export async function entriesFrom(packageId: string, start: number): Promise<LogItem[]> {
  const items: LogItem[] = [];
  if ((await logSize(packageId)) <= start) return items;
  for await (const item of every<"listEntries">("/log", { packageId, order: "newest" })) {
    if (item.index < start) break;
    items.push(item);
  }
  return items.reverse();
}

/** These revisions and executions, which are among the package's last, in log order. */
export async function newestOf(
  packageId: string,
  revisions: Set<string>,
  executions: Set<string>,
): Promise<Pick<Recording, "revisions" | "executions">> {
  async function pick<Item>(
    items: AsyncIterable<Item>,
    wanted: Set<string>,
    idOf: (item: Item) => string,
  ): Promise<Item[]> {
    const found: Item[] = [];
    if (wanted.size > 0)
      for await (const item of items) if (wanted.has(idOf(item)) && found.push(item) === wanted.size) break;
    return found.reverse();
  }
  const query = { packageId, order: "newest" };
  return {
    revisions: await pick(every<"listRevisions">("/revisions", query), revisions, ({ revisionHash }) => revisionHash),
    executions: await pick(every<"listExecutions">("/executions", query), executions, ({ executionId }) => executionId),
  };
}

/** Reads a package as the store tells it, and reports each time that there is more. `paused` holds back all but the first pages. */
export async function followRecording(
  packageId: string,
  report: (recording: Recording) => void,
  paused: Promise<unknown>,
  signal: AbortSignal,
): Promise<void> {
  const recording: Recording = {
    packageId,
    executions: [],
    revisions: [],
    artifacts: [],
    branches: new Map(),
    isComplete: false,
    ...storeReaders(packageId),
  };
  const show = (): void => {
    const { executions, revisions, artifacts } = recording;
    report({ ...recording, executions: [...executions], revisions: [...revisions], artifacts: [...artifacts] });
  };
  async function gather<Item>(items: AsyncIterable<Item>, keep: (item: Item) => unknown): Promise<void> {
    let count = 0;
    for await (const item of items) {
      keep(item);
      if (++count % 500 !== 100) continue;
      show();
      await paused;
      signal.throwIfAborted();
    }
  }
  await Promise.all([
    gather(every<"listExecutions">("/executions", { packageId }), (item) => recording.executions.push(item)),
    gather(every<"listRevisions">("/revisions", { packageId }), (item) => recording.revisions.push(item)),
    gather(every<"listBranches">("/branches", { packageId }), ({ name, revisionHash }) =>
      recording.branches.set(name, revisionHash),
    ),
    gather(every<"listEntries">("/log", { packageId, kind: "artifact" }), ({ entry }) =>
      recording.artifacts.push({ id: entry.id }),
    ),
  ]);
  recording.isComplete = true;
  show();
}
