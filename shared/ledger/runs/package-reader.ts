import { slices } from "../../base/async.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import type { ArtifactLookup } from "../../calls/join-pieces.ts";
import type { Bundle } from "../../records/artifact.ts";
import type { Entry } from "../../records/entry.ts";
import type { ExecutionContent } from "../../records/execution.ts";
import { callsOn, isRunRevision, type Link } from "../../runs/chain.ts";
import { getExpected } from "../../storage/table.ts";
import { loggedRecords, requireLogged } from "../core/check-against-log.ts";
import { itemKey, storeDamaged } from "../core/layout.ts";
import { readLogLines } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { findRecords, loadRecord, loadRecords, storedRecord, storedSince } from "../core/stored-records.ts";

/** A run's records lie close together in the log, so they are read by the stretch and not one parent at a time. */
const STRETCH = 128;
/** Another writer may come between the commits of an import, and so between a revision and its executions. */
const MOST_STRETCHES_AHEAD = 16;

/** Reads a package's runs for one request, each record once. */
export class PackageReader {
  /** How many log entries it has gone through. */
  entriesRead = 0;
  readonly #store: Store;
  readonly #packageId: string;
  readonly #size: number;
  readonly #stretches = new Map<number, Promise<void>>();
  readonly #revisions = new Map<string, Omit<Link, "executions"> & { index: number }>();
  readonly #executions = new Map<string, { index: number; value: ExecutionContent }[]>();
  readonly #times = new Map<string, string>();
  readonly #artifacts = new Map<string, Promise<Bundle | undefined>>();
  #wanted: { id: string; settle(bundle: Promise<Bundle | undefined>): void }[] = [];
  #bytes = 0;

  /** `size` is the log's, read after any head that will be asked for. */
  constructor(store: Store, packageId: string, size: number) {
    this.#store = store;
    this.#packageId = packageId;
    this.#size = size;
  }

  /** The artifacts that are asked for in one turn are fetched together. One that is absent counts as erased. */
  readonly lookUp: ArtifactLookup = (id) => {
    let artifact = this.#artifacts.get(id);
    if (!artifact) {
      artifact = new Promise(
        (settle) => this.#wanted.push({ id, settle }) === 1 && setImmediate(() => this.#fetchWanted()),
      );
      this.#artifacts.set(id, artifact);
    }
    return artifact;
  };

  /** A run's links up to `head`, oldest first; none if that is no run's. Given `after`, it stops `before` links before that. */
  async links(head: string, after?: string | null, before = 0): Promise<Link[]> {
    const links: Link[] = [];
    for (let [next, left]: [string | null, number | undefined] = [head, undefined]; next; ) {
      if (next === after) left = before;
      if (left !== undefined && left-- === 0) break;
      const link = await this.link(next);
      if (!isRunRevision(link.revision)) break;
      if (links.push(link) > LIMITS.runRevisions) throw this.#tooLarge(`${LIMITS.runRevisions} revisions`);
      next = link.revision.parentRevisionHash;
    }
    return links.reverse();
  }

  async link(revisionHash: string): Promise<Link> {
    if (!this.#revisions.has(revisionHash)) {
      const item = await this.#store.table.get(itemKey.record("revision", revisionHash, ""));
      if (item) await this.#read(Math.floor(storedRecord("revision", revisionHash, item).index / STRETCH));
    }
    const found = this.#revisions.get(revisionHash);
    if (!found) throw storeDamaged(`The revision ${revisionHash} is missing from ${quote(this.#packageId)}`);
    const [{ revision, index }, first] = [found, Math.floor(found.index / STRETCH)];
    const executions = () => this.#executions.get(revisionHash) ?? [];
    const expected = isRunRevision(revision) ? callsOn(revision) : 0;
    for (let ahead = 1; executions().length < expected && ahead <= MOST_STRETCHES_AHEAD; ahead++)
      await this.#read(first + ahead);
    // Anyone may record more against a revision later, and that is no part of the run.
    const own = executions()
      .filter((each) => each.index > index)
      .sort((a, b) => a.index - b.index)
      .slice(0, expected);
    return { revisionHash, revision, executions: own.map(({ value }) => value) };
  }

  /** The executions among these entries that belong to no run. */
  async looseCalls(entries: readonly (Entry | undefined)[]): Promise<ExecutionContent[]> {
    const wanted = entries.flatMap((entry) => (entry?.kind === "execution" ? { kind: entry.kind, id: entry.id } : []));
    const [stored, loose] = [await findRecords(this.#store, this.#packageId, wanted), [] as ExecutionContent[]];
    for await (const { value, ...header } of loadRecords(
      this.#store,
      stored.filter((record) => record !== undefined),
    )) {
      this.#times.set(header.id, storedSince(header));
      const { executions } = await this.link(value.revisionHash);
      if (!executions.some(({ executionId }) => executionId === value.executionId)) loose.push(value);
    }
    return loose;
  }

  /** When an execution that it has given was first stored. */
  storedAt(executionId: string): string {
    return this.#times.get(executionId) ?? "";
  }

  #read(stretch: number): Promise<void> {
    const reading =
      this.#stretches.get(stretch) ?? this.#load(stretch * STRETCH, Math.min(this.#size, (stretch + 1) * STRETCH));
    this.#stretches.set(stretch, reading);
    return reading;
  }

  async #load(start: number, end: number): Promise<void> {
    const [store, packageId] = [this.#store, this.#packageId];
    const lines = await readLogLines(store.table, packageId, start, end);
    this.entriesRead += lines.length;
    const logged = loggedRecords(
      packageId,
      lines.filter(({ line }) => /"kind":"(?:revision|execution)"/.test(line)),
    );
    const items = await getExpected(
      store.table,
      logged.map(({ entry }) => itemKey.record(entry.kind, entry.id, packageId)),
      { bodies: true },
    );
    const loads = logged.map(async ({ index, entry }, i) => {
      const [{ kind, id }, item] = [entry, items[i]];
      if (!item) throw storeDamaged(`The ${kind} ${id} is in the log, but not stored`);
      requireLogged(storedRecord(kind, id, item), entry);
      if (kind === "revision") {
        const { value } = await loadRecord(store, storedRecord(kind, id, item));
        this.#revisions.set(id, { revisionHash: id, revision: value, index });
      } else if (kind === "execution") {
        const { value, ...header } = await loadRecord(store, storedRecord(kind, id, item));
        this.#times.set(id, storedSince(header));
        this.#executions.set(value.revisionHash, [
          ...(this.#executions.get(value.revisionHash) ?? []),
          { index, value },
        ]);
      }
    });
    await Promise.all(loads);
  }

  #fetchWanted(): void {
    for (const some of slices(this.#wanted.splice(0), 500)) {
      const finding = findRecords(
        this.#store,
        this.#packageId,
        some.map(({ id }) => ({ kind: "artifact" as const, id })),
      );
      for (const [i, { settle }] of some.entries())
        settle(
          finding.then(async ({ [i]: record }) => {
            if (!record || record.erased) return undefined;
            this.#bytes += record.size ?? record.body?.length ?? 0;
            if (this.#bytes > LIMITS.runBytes) throw this.#tooLarge(`${LIMITS.runBytes / MiB} MiB of content`);
            return (await loadRecord(this.#store, record)).value;
          }),
        );
    }
  }

  #tooLarge(limit: string): Error {
    return new ThreadsealError(
      "ERR_TOO_LARGE",
      `One request reads at most ${limit} of a run; export it, and read the file`,
    );
  }
}
