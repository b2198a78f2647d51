// Content goes once the last record that uses it is older than its package's rule. A sweep notes what the log has gained
// since the one before, and then takes what has come due, so it never reads what lies in between.
import { randomUUID } from "node:crypto";
import { slices } from "../../base/async.ts";
import { defined, hasCode } from "../../base/errors.ts";
import { compareText } from "../../base/text.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import { type Item, TABLE_LIMITS, type Write } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { asFailure } from "../core/failure.ts";
import { itemKey, itemValue, jsonItem, partition } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { findRecords, type StoredRecord, storedSince } from "../core/stored-records.ts";
import { OutOfTime, type Turn } from "../core/turn.ts";
import { bytesNamedBy, dropCopies, PER_COMMIT, removeContent } from "./erasure.ts";
import { requireNoHold } from "./holds.ts";
import { isPartOfCollection, namedBy, readArtifacts, readStretches } from "./log-records.ts";
import type { ExpiryResult, Retention } from "./results.ts";
import { getRetention, keptFor, listRules, logRetention, packagesUnder } from "./retention.ts";

/** The last record that uses an artifact: when it was stored, and where it is in the log. */
type Use = { time: string; index: number };

interface State {
  /** The log index up to which artifacts are in the queue, and their uses are noted. */
  noted: number;
  /** Set while content has gone and its copies may not have. */
  expiredBy?: string;
}

export interface ExpiryPosition {
  result: ExpiryResult;
  /** The packages that are still to be swept. */
  left: string[];
}

const ITEMS_AT_ONCE = 20;

export async function applyRetention(
  store: Store,
  caller: Caller,
  only: string | undefined,
  turn: Turn<ExpiryPosition>,
): Promise<ExpiryResult> {
  const rules = await listRules(store);
  const { result = { expired: 0, packages: [] } as ExpiryResult, left = [] as string[] } = turn.position ?? {};
  if (!turn.position) {
    const covered = new Set<string>();
    for (const rule of only === undefined ? rules : [{ packageId: only }])
      for await (const name of packagesUnder(store, rule)) covered.add(name);
    left.push(...covered);
  }
  const tell = (packageId: string, news: Partial<ExpiryResult["packages"][number]>): void => {
    const row = result.packages.find((each) => each.packageId === packageId) ?? { packageId, expired: 0 };
    if (!result.packages.includes(row) && result.packages.length < 100) result.packages.push(row);
    Object.assign(row, { ...news, expired: row.expired + (news.expired ?? 0) });
    result.expired += news.expired ?? 0;
  };
  const saveIfDue = async (): Promise<unknown> => turn.isDue() && turn.save({ result, left });
  for (let [packageId] = left; packageId !== undefined; [packageId] = left) {
    const name = packageId;
    try {
      await logRetention(store, name, rules);
      await new Sweep(store, caller, name, (expired) => {
        if (expired > 0) tell(name, { expired });
        return saveIfDue();
      }).run();
    } catch (error) {
      // One package's damage must not keep the others from expiring. A passing fault brings the whole job back.
      if (
        error instanceof OutOfTime ||
        hasCode(asFailure(error), "ERR_UNAVAILABLE", "ERR_INTERNAL", "ERR_MISCONFIGURED")
      )
        throw error;
      tell(name, hasCode(error, "ERR_LEGAL_HOLD") ? { held: true } : { error: asFailure(error).message });
    }
    left.shift();
    await saveIfDue();
  }
  return result;
}

class Sweep {
  readonly #store: Store;
  readonly #caller: Caller;
  readonly #packageId: string;
  readonly #onStep: (expired: number) => Promise<unknown>;
  #state: State = { noted: 0 };

  /** `onStep` may end the turn. All that is needed to go on is in the table by then. */
  constructor(store: Store, caller: Caller, packageId: string, onStep: (expired: number) => Promise<unknown>) {
    this.#store = store;
    this.#caller = caller;
    this.#packageId = packageId;
    this.#onStep = onStep;
  }

  async run(): Promise<void> {
    const [store, packageId] = [this.#store, this.#packageId];
    const [rule, item] = [await getRetention(store, packageId), await store.table.get(itemKey.expiryState(packageId))];
    if (item) this.#state = itemValue<State>(item);
    try {
      if (rule.eraseAfter && !rule.followed) await this.#expire(rule, rule.eraseAfter);
    } catch (error) {
      if (hasCode(error, "ERR_LEGAL_HOLD")) await this.#finish();
      throw error;
    }
    await this.#finish();
  }

  async #finish(): Promise<void> {
    if (this.#state.expiredBy === undefined) return;
    await dropCopies(this.#store, this.#packageId, this.#state.expiredBy);
    await this.#save({ expiredBy: undefined });
  }

  async #expire(rule: Retention, eraseAfter: number): Promise<void> {
    const [store, packageId] = [this.#store, this.#packageId];
    const now = Date.parse(store.now());
    const before = (seconds: number): string => new Date(now - seconds * 1000).toISOString();
    const cutoff = before(Math.max(eraseAfter, rule.keepAtLeast ?? 0));
    const reason = `Expired after ${eraseAfter % 86_400 === 0 ? `${eraseAfter / 86_400} days` : `${eraseAfter} seconds`}`;
    await requireNoHold(store, packageId);
    for (let after: string | undefined; ; ) {
      await this.#note();
      const { items } = await store.table.query({
        pk: partition.expiryQueue(packageId),
        to: `${cutoff}~`,
        after,
        limit: ITEMS_AT_ONCE,
      });
      if (items.length === 0) return;
      const ids = [...new Set(items.flatMap((each) => itemValue<{ ids: string[] }>(each).ids))];
      const records = (
        await findRecords(
          store,
          packageId,
          ids.map((id) => ({ kind: "artifact", id })),
        )
      ).filter((each) => each !== undefined);
      const uses = await this.#lastUses(records);
      const isDue = ({ time, index }: Use): boolean => time <= cutoff && time <= before(keptFor(rule, index));
      const going = records.filter((record, i) => record.erased || isDue(defined(uses[i])));
      const later = records.flatMap((record, i): [string, string][] => {
        const use = defined(uses[i]);
        // What a longer, earlier rule still keeps is looked at again when that has run out.
        const time = new Date(
          Date.parse(use.time) + Math.max(0, keptFor(rule, use.index) * 1000 - (now - Date.parse(cutoff))),
        ).toISOString();
        return record.erased || isDue(use) ? [] : [[record.id, time]];
      });
      if (going.length > 0) await this.#remove(going, reason, [this.#state.expiredBy ?? "", cutoff].sort()[1]);
      await this.#commit([
        ...this.#queued(later).map((put) => ({ put })),
        ...items.map(({ pk, sk }) => ({ delete: { pk, sk } })),
      ]);
      after = items.at(-1)?.sk;
      await this.#onStep(going.filter(({ erased }) => !erased).length);
    }
  }

  async #remove(going: readonly StoredRecord[], reason: string, expiredBy: string | undefined): Promise<void> {
    const [store, caller, packageId] = [this.#store, this.#caller, this.#packageId];
    await this.#save({ expiredBy });
    await (await store.vectors?.jobs())?.eraseDerived(store, caller, {
      packageId,
      reason,
      sources: new Set(going.map(({ id }) => id)),
    });
    for (const some of slices(
      going.filter(({ erased }) => !erased || erased.isPurging),
      PER_COMMIT,
    ))
      await removeContent(
        store,
        caller,
        packageId,
        some.map(({ id }) => ({ bundleHash: id, reason, mayReturn: true })),
      );
    const keys = going.map(({ id }) => itemKey.lastUse(packageId, id));
    await this.#commit(
      (await store.table.getMany(keys, { bodies: false })).flatMap((item) => (item ? { delete: item } : [])),
    );
  }

  /** Blob artifacts that share their bytes share their last use, and so go together. */
  async #lastUses(records: readonly StoredRecord[]): Promise<Use[]> {
    const keys = records.map((record) => itemKey.lastUse(this.#packageId, bytesNamedBy(record) ?? record.id));
    const items = await this.#store.table.getMany(keys, { bodies: false });
    return records.map((record, i) => latest(useBy(record), items[i] && itemValue<Use>(items[i])));
  }

  async #note(): Promise<void> {
    const [store, packageId] = [this.#store, this.#packageId];
    for await (const { next, records } of readStretches(
      store,
      packageId,
      this.#state.noted,
      await logSize(store.table, packageId),
    )) {
      const [fresh, used] = [[] as [string, string][], new Map<string, Use>()];
      for await (const record of records) {
        if (!record.value || (record.kind === "artifact" && isPartOfCollection(record.value))) continue;
        if (record.kind === "artifact") fresh.push([record.id, storedSince(record)]);
        const isBlob = record.kind === "artifact" && blobInfoOf(record.value) !== undefined;
        for (const id of isBlob ? [record.id] : namedBy(record)) used.set(id, latest(useBy(record), used.get(id)));
      }
      await this.#commit([...(await this.#usesToNote(used)), ...this.#queued(fresh)].map((put) => ({ put })));
      await this.#save({ noted: next });
      await this.#onStep(0);
    }
  }

  /** A use reaches all that its artifact names. One by a record of the artifact's own commit says nothing new. */
  async #usesToNote(direct: ReadonlyMap<string, Use>): Promise<Item[]> {
    const [reached, notes] = [new Map<string, Use>(), new Map<string, Use>()];
    for (let level = direct; level.size > 0; ) {
      const deeper = new Map<string, Use>();
      for await (const record of readArtifacts(this.#store, this.#packageId, [...level.keys()])) {
        const [use, sha256] = [latest(defined(level.get(record.id)), reached.get(record.id)), bytesNamedBy(record)];
        if (!record.value || isPartOfCollection(record.value) || use.time === reached.get(record.id)?.time) continue;
        reached.set(record.id, use);
        if (sha256 || use.time > storedSince(record))
          notes.set(sha256 ?? record.id, latest(use, notes.get(sha256 ?? record.id)));
        for (const { bundleHash } of record.value.references)
          deeper.set(bundleHash, latest(use, deeper.get(bundleHash)));
      }
      level = deeper;
    }
    const keys = [...notes.keys()].map((id) => itemKey.lastUse(this.#packageId, id));
    const held = await this.#store.table.getMany(keys, { bodies: false });
    return [...notes.values()].map((use, i) =>
      jsonItem(defined(keys[i]), latest(use, held[i] && itemValue<Use>(held[i]))),
    );
  }

  /** One item for each hour's artifacts, under the earliest of their times. */
  #queued(artifacts: readonly [id: string, time: string][]): Item[] {
    const hours = new Map<string, [string, string][]>();
    for (const each of artifacts)
      hours.get(each[1].slice(0, 13))?.push(each) ?? hours.set(each[1].slice(0, 13), [each]);
    return [...hours.values()].flatMap((hour) =>
      Array.from(slices(hour, 250), (some) => {
        const sk = `${some.map(([, time]) => time).sort()[0]}#${randomUUID()}`;
        return jsonItem({ pk: partition.expiryQueue(this.#packageId), sk }, { ids: some.map(([id]) => id) });
      }),
    );
  }

  async #save(change: Partial<State>): Promise<void> {
    this.#state = { ...this.#state, ...change };
    await this.#commit([{ put: jsonItem(itemKey.expiryState(this.#packageId), this.#state) }]);
  }

  async #commit(writes: readonly Write[]): Promise<void> {
    for (const some of slices(writes, TABLE_LIMITS.commitWrites)) await this.#store.table.commit(some);
  }
}

function useBy(record: StoredRecord): Use {
  return { time: storedSince(record), index: record.restored?.index ?? record.index };
}

/** The earlier index is kept, since a longer rule may hold for that use. */
function latest(a: Use, b: Use | undefined): Use {
  return b ? { time: compareText(a.time, b.time) > 0 ? a.time : b.time, index: Math.min(a.index, b.index) } : a;
}
