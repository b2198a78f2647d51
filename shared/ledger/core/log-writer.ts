import { backOff } from "../../base/async.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { RecentMap } from "../../base/recent-map.ts";
import { type EntryDraft, formatEntry } from "../../records/entry.ts";
import { keyOf, keyText, TABLE_LIMITS, type Table, type Write } from "../../storage/table.ts";
import { itemKey, jsonItem } from "./layout.ts";
import { logSize } from "./log-reader.ts";

/** A commit also writes its log item, and a package's first commit lists the package. */
export const WRITES_PER_COMMIT = TABLE_LIMITS.commitWrites - 2;

/** Inside the gateway's 30 seconds, so that the caller hears why. */
const GIVE_UP_MS = 25_000;

/** For this long after its own commit, a writer takes the log to end there, and saves a read. The slot's condition still decides. */
const END_FRESH_MS = 100;
/** Having lost a slot, it stops guessing for this long. */
const WARY_MS = 60_000;

/** One entry, and the items that must commit with it. */
export interface Change {
  entry: EntryDraft;
  writes(index: number, time: string): Write[];
}

export interface Plan<T> {
  changes: Change[];
  /** Called with the commit's time, which is empty if there was nothing to change. */
  result(time: string): T;
}

/**
 * Appends to package logs. A commit claims the next log slot on condition that it is absent, which is
 * all that orders writers in different processes. Within a process, writes that wait on one package
 * share a commit instead of competing for the slot.
 */
export class LogWriter {
  readonly #table: Table;
  readonly #now: () => string;
  readonly #onAppend: ((packageId: string) => void) | undefined;
  readonly #lanes = new Map<string, Lane>();
  readonly #ends = new RecentMap<{ size: number; at: number }>(1000);
  #waryUntil = 0;

  constructor(table: Table, now: () => string, onAppend?: (packageId: string) => void) {
    this.#table = table;
    this.#now = now;
    this.#onAppend = onAppend;
  }

  /** Commits what `plan` decides, all or nothing. Plans again whenever one of its conditions no longer holds. */
  async append<T>(packageId: string, writer: string, plan: () => Promise<Plan<T>>): Promise<T> {
    const lane = this.#lanes.get(packageId) ?? new Lane(this.#table, packageId, this.#now, this.#guessEnd(packageId));
    this.#lanes.set(packageId, lane);
    lane.users += 1;
    try {
      for (const deadline = Date.now() + GIVE_UP_MS; Date.now() < deadline; ) {
        const { changes, result } = await plan();
        if (changes.length === 0) return result("");
        const time = await lane.submit(changes, writer, deadline);
        if (time === undefined) continue;
        this.#onAppend?.(packageId);
        return result(time);
      }
      throw new ThreadsealError(
        "ERR_UNAVAILABLE",
        `The package ${quote(packageId)} has too many writers; nothing was written`,
      );
    } finally {
      if (--lane.users === 0) this.#retire(packageId, lane);
    }
  }

  #guessEnd(packageId: string): number | undefined {
    const [end, now] = [this.#ends.get(packageId), performance.now()];
    return end && now - end.at < END_FRESH_MS && now >= this.#waryUntil ? end.size : undefined;
  }

  #retire(packageId: string, { lastCommit, lostSlot }: Lane): void {
    this.#lanes.delete(packageId);
    if (lastCommit) this.#ends.set(packageId, lastCommit);
    if (lostSlot) this.#waryUntil = performance.now() + WARY_MS;
  }
}

interface Submission {
  changes: Change[];
  writer: string;
  deadline: number;
  /** With the commit's time, or undefined if nothing was written and the plan is stale. */
  resolve(time: string | undefined): void;
  reject(error: unknown): void;
}

interface Group {
  /** Each member, with the end of its run in `writes`. */
  members: { submission: Submission; end: number }[];
  writes: Write[];
  lines: string[];
}

/** The writes that wait on one package. It lives only while it has users, so its view of the log's end stays fresh. */
class Lane {
  users = 0;
  lastCommit: { size: number; at: number } | undefined;
  lostSlot = false;
  readonly #table: Table;
  readonly #packageId: string;
  readonly #now: () => string;
  #waiting: Submission[] = [];
  #draining = false;
  #size: Promise<number> | number | undefined;

  constructor(table: Table, packageId: string, now: () => string, guessedSize: number | undefined) {
    this.#table = table;
    this.#packageId = packageId;
    this.#now = now;
    // Read beside the first plan's reads, which saves a round trip. Its failure surfaces where it is awaited.
    this.#size = guessedSize ?? logSize(table, packageId);
    if (typeof this.#size !== "number") this.#size.catch(() => {});
  }

  submit(changes: Change[], writer: string, deadline: number): Promise<string | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ changes, writer, deadline, resolve, reject });
      if (!this.#draining) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#draining = true;
    for (let losses = 0; this.#waiting.length > 0; ) {
      let group: Group | undefined;
      try {
        const size = await (this.#size ?? logSize(this.#table, this.#packageId));
        const time = this.#now();
        group = this.#takeGroup(size, time);
        const wonSlot = await this.#commit(group, size, time);
        if (wonSlot) losses = 0;
        else await backOff(losses++, 20, 1000);
      } catch (error) {
        this.#size = undefined;
        for (const { reject } of group?.members.map(({ submission }) => submission) ?? this.#waiting.splice(0))
          reject(error);
      }
    }
    this.#draining = false;
  }

  /** Takes as many waiting submissions as fit one commit without touching one item twice. */
  #takeGroup(size: number, time: string): Group {
    const group: Group = { members: [], writes: [], lines: [] };
    const touched = new Set<string>();
    for (const submission of this.#waiting) {
      const first = size + group.lines.length;
      const writes = submission.changes.flatMap((change, i) => change.writes(first + i, time));
      const keys = writes.map((write) => keyText(keyOf(write)));
      const fits = group.writes.length + writes.length <= WRITES_PER_COMMIT && !keys.some((key) => touched.has(key));
      if (!fits && group.members.length > 0) break;
      for (const key of keys) touched.add(key);
      group.writes.push(...writes);
      group.lines.push(...submission.changes.map(({ entry }) => formatEntry(entry, time, submission.writer)));
      group.members.push({ submission, end: group.writes.length });
    }
    this.#waiting.splice(0, group.members.length);
    return group;
  }

  /** Returns false if another process took the slot. */
  async #commit({ members, writes, lines }: Group, size: number, time: string): Promise<boolean> {
    const slot: Write = { put: { ...itemKey.log(this.#packageId, size), value: lines.join("\n") }, if: "absent" };
    const listing: Write[] =
      size === 0 ? [{ put: jsonItem(itemKey.package(this.#packageId), { createdAt: time }) }] : [];
    const failed = await this.#table.commit([...writes, slot, ...listing]);
    if (failed.length === 0) {
      this.#size = size + lines.length;
      this.lastCommit = { size: this.#size, at: performance.now() };
      for (const { submission } of members) submission.resolve(time);
      return true;
    }
    const again: Submission[] = [];
    let start = 0;
    for (const { submission, end } of members) {
      const stale = failed.some((position) => position >= start && position < end);
      if (stale || Date.now() >= submission.deadline) submission.resolve(undefined);
      else again.push(submission);
      start = end;
    }
    this.#waiting.unshift(...again);
    const lostSlot = failed.includes(writes.length);
    this.lostSlot ||= lostSlot;
    this.#size = lostSlot ? undefined : size;
    return !lostSlot;
  }
}
