// Finds one run's calls, in a store or in a container.

import { hasCode, quote, ThreadsealError } from "../../shared/base/errors.ts";
import { type RangeSource, readAll } from "../../shared/base/range-source.ts";
import { isHttpCall, isStep, isToolCall } from "../../shared/calls/call.ts";
import type { ArtifactLookup } from "../../shared/calls/join-pieces.ts";
import {
  RUN_END_ROLE,
  RUN_START_ROLE,
  type RunExit,
  type RunStart,
  runExit,
  runStart,
} from "../../shared/calls/run-marks.ts";
import { TRACE_BRANCH } from "../../shared/calls/spans/span.ts";
import { type ReadResult, readContainer } from "../../shared/codec/history/read-history.ts";
import type { Bundle } from "../../shared/records/artifact.ts";
import type { Entry } from "../../shared/records/entry.ts";
import type { Execution, ExecutionContent } from "../../shared/records/execution.ts";
import { type Reference, validate } from "../../shared/records/fields.ts";
import type { Client } from "../sdk/client.ts";
import { paginate } from "../sdk/paging.ts";
import { provenEntries, requireEntered } from "../sdk/proven-log.ts";

type Link = { revisionHash: string; artifacts: readonly Reference[] };

export interface History {
  packageId: string;
  /** Each once, the one that moved last first. */
  branches(): AsyncIterable<{ name: string; head: string }> | Iterable<{ name: string; head: string }>;
  /** A revision and its ancestors, newest first. */
  ancestry(head: string): Promise<Link[]>;
  executionsOn(revisions: ReadonlySet<string>): Promise<ExecutionContent[]>;
  artifact: ArtifactLookup;
}

export interface RecordedRun {
  packageId: string;
  branch: string;
  /** In the order of their revisions. */
  calls: ExecutionContent[];
  artifact: ArtifactLookup;
  /** Only `threadseal run` marks these, and it did not at first. */
  start?: RunStart;
  exit?: RunExit;
}

function isMark({ role }: Reference): boolean {
  return role === RUN_START_ROLE || role === RUN_END_ROLE;
}

/**
 * The named branch; or else the last `run/` branch with calls that are wanted; or else any with some; or else the last
 * run that made no call. `isWanted` is told whether the run has a start.
 */
export async function findRun(
  history: History,
  branch: string | undefined,
  isWanted: (execution: ExecutionContent, isMarked: boolean) => boolean,
): Promise<RecordedRun> {
  const { packageId } = history;
  const choices =
    branch === undefined
      ? [(name: string) => name.startsWith("run/"), () => true]
      : [(name: string) => name === branch];
  let hasTrace = false;
  let withoutCalls: (() => Promise<RecordedRun>) | undefined;
  for (const isChoice of choices) {
    for await (const { name, head } of history.branches()) {
      if (!isChoice(name)) continue;

      const links = await history.ancestry(head);
      const named = links.flatMap(({ artifacts }) => artifacts.filter(isMark));
      // A program that records itself marks only its end.
      const marks = named.some(({ role }) => role === RUN_START_ROLE) ? named : [];
      const others = links.filter(({ artifacts }) => !artifacts.some(isMark));
      const depths = new Map(others.map(({ revisionHash }, depth) => [revisionHash, depth]));
      const found = depths.size > 0 ? await history.executionsOn(new Set(depths.keys())) : [];
      hasTrace ||= name.startsWith(TRACE_BRANCH);
      const calls = found.filter((call) => isWanted(call, marks.length > 0));
      calls.sort((a, b) => Number(depths.get(b.revisionHash)) - Number(depths.get(a.revisionHash)));
      const read = () => withMarks({ packageId, branch: name, calls, artifact: history.artifact }, marks);
      if (calls.length > 0) return read();
      if (marks.length > 0) withoutCalls ??= read;
    }
  }
  if (withoutCalls) return withoutCalls();
  if (hasTrace)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "That run was made from spans, which hold no exact bytes, so it cannot be replayed",
    );
  const where = branch === undefined ? "" : ` on a branch ${quote(branch)}`;
  throw new ThreadsealError("ERR_NOT_FOUND", `The package ${quote(packageId)} has no recorded calls${where}`);
}

/** `marks` are newest first, so a fork's own start comes before that of the run which it left. */
async function withMarks(run: RecordedRun, marks: readonly Reference[]): Promise<RecordedRun> {
  if (marks.length === 0) return run;
  const [start, end] = await Promise.all(
    [RUN_START_ROLE, RUN_END_ROLE].map(async (wanted) => {
      const mark = marks.find(({ role }) => role === wanted);
      return mark && (await run.artifact(mark.bundleHash))?.payload;
    }),
  );
  // With its start erased, a run that recorded tools must still let nothing out.
  const tools = run.calls.some((call) => isHttpCall(call) && isToolCall(call));
  const pointed = ["OPENAI_BASE_URL", "ANTHROPIC_BASE_URL"];
  const unknown = { command: [], startedAt: "", tools, pass: [], pointed, givenBack: [], baseUrls: {}, redacted: [] };
  return {
    ...run,
    start: start === undefined ? unknown : validate(runStart, start, "The run's start"),
    exit: end === undefined ? undefined : validate(runExit, end, "The run's end"),
  };
}

/** Reads each artifact once. */
export function lookupIn(client: Client, packageId: string): ArtifactLookup {
  const artifacts = new Map<string, Promise<Bundle | undefined>>();
  const erasedAsNone = (error: unknown): Promise<undefined> =>
    hasCode(error, "ERR_ARTIFACT_ERASED") ? Promise.resolve(undefined) : Promise.reject(error);
  // Pieces come by the hundred, and each read may take a connection.
  const lanes: Promise<unknown>[] = [];
  return (bundleHash) => {
    let artifact = artifacts.get(bundleHash);
    if (!artifact) {
      const read = () =>
        client.getArtifact(packageId, bundleHash).then(({ artifactBundle }) => artifactBundle, erasedAsNone);
      artifact = (lanes[artifacts.size % 16] ?? Promise.resolve()).then(read, read);
      lanes[artifacts.size % 16] = artifact;
      artifacts.set(bundleHash, artifact);
    }
    return artifact;
  };
}

/** Lets several readers go through a stream from its start, and reads no further than one of them does. */
function remembered<T>(pages: AsyncIterator<T[]>): () => AsyncGenerator<T> {
  const seen: T[] = [];
  return async function* () {
    for (let i = 0; ; i++) {
      while (i === seen.length) {
        const page = await pages.next();
        if (page.done) return;
        seen.push(...page.value);
      }
      yield seen[i] as T;
    }
  };
}

/**
 * Branches and executions come from entries that are proved against the seal. Revisions and artifacts are named by
 * their hashes from there on. `onImported` is told of one execution in each run that came from another store.
 */
export function historyInStore(
  client: Client,
  packageId: string,
  onImported?: (executionId: string) => Promise<void>,
): History {
  async function* wantedEntries(): AsyncGenerator<Entry[]> {
    for await (const items of provenEntries(client, packageId))
      yield items.map(({ entry }) => entry).filter(({ kind }) => kind === "branch" || kind === "execution");
  }
  const entries = remembered(wantedEntries());
  return {
    packageId,
    artifact: lookupIn(client, packageId),
    async *branches() {
      const seen = new Set<string>();
      for await (const entry of entries()) {
        if (entry.kind !== "branch" || seen.has(entry.id)) continue;
        seen.add(entry.id);
        yield { name: entry.id, head: entry.to };
      }
    },
    async ancestry(head) {
      const links: Link[] = [];
      for await (const link of paginate((cursor) => client.listAncestry(head, { limit: 500, cursor })))
        links.push(link);
      return links;
    },
    async executionsOn(revisions) {
      const [found, unmet] = [[] as ExecutionContent[], new Set(revisions)];
      const stored = paginate((cursor) => client.listExecutions(packageId, { order: "newest", limit: 500, cursor }));
      let imported: string | undefined;
      for await (const entry of entries()) {
        if (entry.kind !== "execution") continue;
        const execution = await skipTo(stored, entry.id);
        requireEntered(execution, entry);
        if (revisions.has(execution.revisionHash)) found.push(execution);
        if (unmet.delete(execution.revisionHash) && entry.source) imported = entry.id;
        // A run has one execution on each revision, so earlier runs need not be read.
        if (unmet.size === 0) break;
      }
      if (imported) await onImported?.(imported);
      return found.reverse();
    },
  };
}

/** The list starts with whatever was recorded after the seal. */
async function skipTo(executions: AsyncIterator<Execution>, executionId: string): Promise<Execution> {
  for (;;) {
    const { done, value } = await executions.next();
    if (done) throw new ThreadsealError("ERR_STORE_DAMAGED", `The execution ${executionId} is sealed, but not listed`);
    if (value.executionId === executionId) return value;
  }
}

/** Checks a whole container in the same pass that reads it. The caller judges its signer before using the history. */
export async function historyInContainer(file: RangeSource): Promise<{ history: History; checked: ReadResult }> {
  const artifacts = new Map<string, Bundle | undefined>();
  const revisions = new Map<string, Link & { parent: string | null }>();
  const executions: ExecutionContent[] = [];
  const checked = await readContainer(readAll(file), {
    async record({ kind, id, value }) {
      if (kind === "execution") executions.push(value);
      else if (kind === "revision")
        revisions.set(id, {
          revisionHash: id,
          parent: value.parentRevisionHash,
          artifacts: value.artifacts.filter(isMark),
        });
      else if (value.schema.startsWith("threadseal.")) artifacts.set(id, value);
    },
    erased: async (id) => void artifacts.set(id, undefined),
  });
  if (!checked.history)
    throw new ThreadsealError("ERR_INVALID_INPUT", "The file is a pack; only an export holds a run");
  const { packageId, branches } = checked.history;
  const lacks = (what: string): Error =>
    new ThreadsealError("ERR_MISSING_BASE", `The file lacks ${what} of the run; export the whole package`);
  const leaves = [...revisions.keys()].slice(-1).map((head) => ({ name: head.slice(0, 12), head }));
  const heads = [...branches.values()].sort((a, b) => b.index - a.index).map(({ id, to }) => ({ name: id, head: to }));
  const history: History = {
    packageId,
    // One revision's closure may have no branch, and is then itself the run.
    branches: () => (heads.length > 0 ? heads : leaves),
    async ancestry(head) {
      const links: Link[] = [];
      for (let next: string | null = head; next !== null; ) {
        const link = revisions.get(next);
        if (!link) throw lacks("a revision");
        links.push(link);
        next = link.parent;
      }
      return links;
    },
    executionsOn: async (wanted) => executions.filter(({ revisionHash }) => wanted.has(revisionHash)),
    artifact: async (id) => (artifacts.has(id) ? artifacts.get(id) : Promise.reject(lacks("an artifact"))),
  };
  return { history, checked };
}

/** The artifacts of a recorded call that are erased, pieces of its prompt included. */
export async function erasedIn(call: ExecutionContent, lookUp: ArtifactLookup): Promise<string[]> {
  const [seen, erased] = [new Set<string>(), [] as string[]];
  async function visit({ bundleHash }: Reference): Promise<void> {
    if (seen.has(bundleHash)) return;
    seen.add(bundleHash);
    const bundle = await lookUp(bundleHash);
    if (bundle) await Promise.all(bundle.references.map(visit));
    else erased.push(bundleHash);
  }
  if (isHttpCall(call) || isStep(call)) await Promise.all([...call.inputArtifacts, ...call.outputArtifacts].map(visit));
  return erased.sort();
}
