import type { DigestList } from "../../base/digest-list.ts";
import { quote } from "../../base/errors.ts";
import { fromHex } from "../../base/platform.ts";
import type { BlobInfo } from "../../records/artifact.ts";
import { contentValue } from "../../records/content.ts";
import { type BranchEntry, clockWentBack, type ImportEntry, isRecordEntry } from "../../records/entry.ts";
import { getExpected, type Item, lastItem, queryAll } from "../../storage/table.ts";
import { withdrawalsIn } from "../access/vouching.ts";
import { checkImportedAnchors } from "../anchoring/carried-anchors.ts";
import type { BranchHead } from "../core/branches.ts";
import { checkLogged, type LoggedRecord } from "../core/check-against-log.ts";
import { revisionListings } from "../core/commit.ts";
import { type Excerpt, heldLog, readExcerpt } from "../core/excerpts.ts";
import { blobKey, itemKey, itemValue, ordinal, packageFolder, partition } from "../core/layout.ts";
import { entryAt, entryOf, type LogLine, linesOf, logSize } from "../core/log-reader.ts";
import { readAhead } from "../core/read-ahead.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import { packDigests, type Turn, unpackDigests } from "../core/turn.ts";
import { bytesWereErased } from "../erasure/erasure.ts";
import { getHold } from "../erasure/holds.ts";
import type { LoggedRetention } from "../erasure/retention.ts";
import { keptFor } from "../erasure/retention.ts";
import { blobFault } from "../reading/artifacts.ts";
import type { Findings } from "./findings.ts";
import { TreeAudit, type TreePosition } from "./tree-audit.ts";

/** What the log of an audited package accounts for. */
export interface AuditedPackage {
  size: number;
  /** How many records were found where their entries say. */
  records: number;
}

type Move = BranchEntry & { index: number };

/** Entries are checked about this many at a time, and the position can be saved in between. */
const STRETCH_ENTRIES = 200;

export interface PackagePosition {
  packageId: string;
  size: number;
  lastSequence: number;
  /** The sort key of the last log item that was read, and the index that should follow it. */
  after?: string;
  next: number;
  tree?: TreePosition;
  blobsMet: string[];
  /** Those that are still to be read, each with its artifact in words. */
  blobsDue: (BlobInfo & { subject: string })[];
  branches: Move[];
  sources: ImportEntry[];
  records: number;
  held: boolean;
  /** The last entry's time, or null once the clock has been found to run backwards. */
  time?: string | null;
}

/** Checks one package as it stood when the audit reached it. Writers may go on meanwhile. */
export class PackageAudit {
  readonly #store: Store;
  readonly #packageId: string;
  readonly #findings: Findings;
  readonly #turn: Turn<PackagePosition>;
  readonly #blobsMet: DigestList;
  readonly #blobsDue: PackagePosition["blobsDue"];
  readonly #branches: Map<string, Move>;
  readonly #sources: Map<string, ImportEntry>;
  #records: number;
  #held: boolean;
  #time: PackagePosition["time"];

  constructor(store: Store, packageId: string, findings: Findings, turn: Turn<PackagePosition>) {
    const from = turn.position;
    this.#store = store;
    this.#packageId = packageId;
    this.#findings = findings;
    this.#turn = turn;
    this.#blobsMet = unpackDigests(from?.blobsMet);
    this.#blobsDue = from?.blobsDue ?? [];
    this.#branches = new Map(from?.branches.map((entry) => [entry.id, entry]));
    this.#sources = new Map(from?.sources.map((entry) => [entry.id, entry]));
    this.#records = from?.records ?? 0;
    this.#held = from?.held ?? false;
    this.#time = from?.time;
  }

  async run(): Promise<AuditedPackage> {
    const [{ table }, from] = [this.#store, this.#turn.position];
    const lastSequence = from?.lastSequence ?? (await this.#lastSequence());
    const size = from?.size ?? (await logSize(table, this.#packageId));
    const tree = new TreeAudit(this.#store, this.#packageId, this.#findings, lastSequence, from?.tree);
    if (size === 0) this.#fault("The package's log is gone");
    let { after, next = 0 } = from ?? {};
    const saveIfDue = async (): Promise<unknown> =>
      this.#turn.isDue() && this.#turn.save(this.#position({ size, lastSequence, after, next, tree: tree.position }));

    await this.#checkBlobs(saveIfDue);
    for await (const items of this.#stretches(size, after)) {
      const lines = items.flatMap(linesOf);
      for (const { index } of lines) {
        if (index > next) this.#fault(`Entries ${next} to ${index - 1} are missing from the log`);
        else if (index !== next) this.#fault(`Entry ${index} is in the log twice`);
        next = index + 1;
      }
      await tree.add(lines);
      await this.#checkEntries(lines);
      this.#findings.countEntries(lines.length);
      after = items.at(-1)?.sk;
      await this.#checkBlobs(saveIfDue);
      await saveIfDue();
    }
    await tree.end(size);
    await this.#checkBranches(size);
    await this.#checkSources();
    const hold = await this.#attempt(() => getHold(this.#store, this.#packageId));
    if (hold?.held !== this.#held && (await logSize(table, this.#packageId)) === size)
      this.#fault("The legal hold is not as the log last set it");
    this.#findings.checked.packages += 1;
    this.#findings.unsealed += Math.max(0, size - tree.sealedSize);
    return { size, records: this.#records };
  }

  #position(log: Pick<PackagePosition, "size" | "lastSequence" | "after" | "next" | "tree">): PackagePosition {
    return {
      ...log,
      packageId: this.#packageId,
      blobsMet: packDigests(this.#blobsMet),
      blobsDue: this.#blobsDue,
      branches: [...this.#branches.values()],
      sources: [...this.#sources.values()],
      records: this.#records,
      held: this.#held,
      time: this.#time,
    };
  }

  /** Reads the log's items as they are, since a gap must be named and not end the audit. */
  async *#stretches(size: number, after: string | undefined): AsyncGenerator<Item[]> {
    const range = { pk: partition.log(this.#packageId), to: ordinal(Math.max(0, size - 1)), after };
    // DynamoDB may refuse to start from a range's own bound.
    if (after === range.to) return;
    let [stretch, entries] = [[] as Item[], 0];
    for await (const item of queryAll(this.#store.table, range)) {
      stretch.push(item);
      entries += item.value.split("\n").length;
      if (entries < STRETCH_ENTRIES) continue;
      yield stretch;
      [stretch, entries] = [[], 0];
    }
    if (stretch.length > 0) yield stretch;
  }

  async #checkBlobs(saveIfDue: () => Promise<unknown>): Promise<void> {
    const check = async (blob: PackagePosition["blobsDue"][number]) => ({
      subject: blob.subject,
      fault: await blobFault(this.#store, this.#packageId, blob),
    });
    for await (const { subject, fault } of readAhead([...this.#blobsDue], check, ({ size }) => size)) {
      this.#blobsDue.shift();
      this.#findings.checked.blobs += 1;
      if (fault) this.#fault(`${subject} ${fault}`);
      await saveIfDue();
    }
  }

  async #lastSequence(): Promise<number> {
    const { table, blobs } = this.#store;
    const last = Number((await lastItem(table, partition.seals(this.#packageId)))?.sk ?? -1);
    const laterCopy = (await blobs.size(blobKey.sealCopy(packageFolder(this.#packageId), last + 1))) !== undefined;
    if (laterCopy && !(await table.get(itemKey.seal(this.#packageId, last + 1)))) {
      this.#fault(`Seal ${last + 1} is among the copies but not in the table: the table was rolled back`);
    }
    return last;
  }

  async #checkEntries(lines: readonly LogLine[]): Promise<void> {
    const logged: LoggedRecord[] = [];
    for (const line of lines) {
      const entry = await this.#attempt(() => entryOf(this.#packageId, line));
      if (entry) this.#watchClock(line.index, entry.time);
      if (isRecordEntry(entry)) logged.push({ index: line.index, entry });
      else if (entry?.kind === "branch") this.#branches.set(entry.id, { ...entry, index: line.index });
      else if (entry?.kind === "hold") this.#held = entry.held;
      else if (entry?.kind === "erasure") await this.#checkErased(line.index, entry.id);
      else if (entry?.kind === "retention") await this.#attempt(() => this.#checkRule(line.index));
      else if (entry?.kind === "distrust") await this.#attempt(() => this.#checkWithdrawal(line.index, entry.id));
      else if (entry?.kind === "import") await this.#attempt(() => this.#checkImport(line.index, entry));
    }
    const listings: Item[] = [];
    for await (const checked of checkLogged(this.#store, this.#packageId, logged)) {
      const {
        index,
        entry: { kind, id },
      } = checked;
      this.#findings.checked.records += 1;
      const subject = `The ${kind} ${id} (entry ${index})`;
      if (checked.fault !== undefined) this.#fault(`${subject} ${checked.fault}`);
      else {
        this.#records += 1;
        if (kind === "revision" && checked.content)
          listings.push(...revisionListings({ id, value: contentValue(kind, checked.content) }, index));
        if (checked.blob && !this.#blobsMet.has(fromHex(checked.blob.sha256))) {
          this.#blobsMet.push(fromHex(checked.blob.sha256));
          this.#blobsDue.push({ ...checked.blob, subject });
        }
      }
    }
    const stored = await getExpected(this.#store.table, listings, { bodies: false });
    for (const [i, { value }] of listings.entries())
      if (stored[i]?.value !== value) this.#fault(`The revision ${value} is missing from a list`);
  }

  #watchClock(index: number, time: string): void {
    if (this.#time === null) return;
    const wentBack = clockWentBack(this.#time, time);
    if (wentBack)
      this.#findings.note(this.#packageId, `The clock ran backwards at entry ${index}, from ${this.#time} to ${time}`);
    this.#time = wentBack ? null : time;
  }

  async #checkWithdrawal(index: number, publicKey: string): Promise<void> {
    const withdrawal = (await withdrawalsIn(this.#store, this.#packageId)).get(publicKey);
    if (!withdrawal || withdrawal.index < index)
      this.#fault(`The note that a key is no longer trusted (entry ${index}) is wrong or missing`);
  }

  async #checkImport(index: number, entry: ImportEntry): Promise<void> {
    this.#sources.set(entry.id, entry);
    const item = await this.#store.table.get(itemKey.excerpt(this.#packageId, index));
    const excerpt = item && itemValue<Excerpt>(item);
    if (excerpt?.digest !== entry.digest || excerpt.origin !== entry.id) {
      return this.#fault(`The imported log ${quote(entry.id)} (entry ${index}) is missing`);
    }
    for await (const _ of readExcerpt(this.#store, this.#packageId, excerpt)) {
      // Reading to the end checks the digest.
    }
  }

  async #checkRule(index: number): Promise<void> {
    const item = await this.#store.table.get(itemKey.retention(this.#packageId));
    const logged = item && itemValue<LoggedRetention>(item);
    const [entry, last] = await Promise.all(
      [index, logged?.index].map((each) => entryAt(this.#store.table, this.#packageId, each)),
    );
    const isLast =
      last?.kind === "retention" && last.keepAtLeast === logged?.keepAtLeast && last.eraseAfter === logged.eraseAfter;
    if (
      !isLast ||
      logged.index < index ||
      entry?.kind !== "retention" ||
      keptFor(logged, index) < (entry.keepAtLeast ?? 0)
    )
      this.#fault(`The retention rule is not as the log set it (entry ${index})`);
  }

  async #checkErased(index: number, id: string): Promise<void> {
    const [record] =
      (await this.#attempt(() => findRecords(this.#store, this.#packageId, [{ kind: "artifact", id }]))) ?? [];
    const back =
      record?.restored &&
      record.restored.index > index &&
      (await entryAt(this.#store.table, this.#packageId, record.restored.index));
    const entry = back ? await entryAt(this.#store.table, this.#packageId, index) : undefined;
    if (back && back.kind === "restored" && back.id === id && entry?.kind === "erasure" && entry.mayReturn) return;
    if (record && (!record.erased || record.body !== undefined))
      this.#fault(`The artifact ${id} was erased, but has content again`);
    const sha256 = record?.erased?.mayReturn ? undefined : record?.erased?.sha256;
    if (sha256 && !(await bytesWereErased(this.#store, this.#packageId, sha256)))
      this.#fault(`The mark that keeps the bytes of ${id} from coming back is missing`);
  }

  async #checkSources(): Promise<void> {
    if (this.#sources.size > 0) await this.#attempt(() => checkImportedAnchors(this.#store, this.#packageId));
    for (const [origin, { size, rootHash }] of this.#sources) {
      const held = await this.#attempt(() => heldLog(this.#store, this.#packageId, origin));
      const isSparse = held?.sparse?.some((each) => each.rootHash === rootHash);
      if (!isSparse && (!held || held.size < size || (held.size === size && held.rootHash !== rootHash))) {
        this.#fault(`The note of how much is held of ${quote(origin)} is wrong or missing`);
      }
    }
  }

  async #checkBranches(size: number): Promise<void> {
    for await (const item of queryAll(this.#store.table, { pk: partition.branches(this.#packageId) })) {
      await this.#attempt(async () => {
        const { revisionHash, index, updatedAt } = itemValue<BranchHead>(item);
        // A branch that moved during the audit is held against that newer entry.
        const last = this.#branches.get(item.sk);
        const entry =
          index >= size
            ? await entryAt(this.#store.table, this.#packageId, index)
            : last?.index === index
              ? last
              : undefined;
        if (entry?.kind !== "branch" || entry.id !== item.sk || entry.to !== revisionHash || entry.time !== updatedAt) {
          this.#fault(`The branch ${quote(item.sk)} is not where the log last moved it`);
        }
      });
      this.#branches.delete(item.sk);
    }
    for (const name of this.#branches.keys()) this.#fault(`The branch ${quote(name)} is missing from the store`);
  }

  #attempt<T>(check: () => T | Promise<T>): Promise<T | undefined> {
    return this.#findings.attempt(this.#packageId, check);
  }

  #fault(message: string): void {
    this.#findings.add(this.#packageId, message);
  }
}
