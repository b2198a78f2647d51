// Works out what an erasure takes and what stays. Nothing in the store leads from a piece to the calls that use it, so
// this goes through the log once.
import { quote, ThreadsealError } from "../../base/errors.ts";
import { PIECE_LIST_SCHEMA, PIECE_SCHEMA, REQUEST_SCHEMA } from "../../calls/call.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import { queryAll } from "../../storage/table.ts";
import type { BranchHead } from "../core/branches.ts";
import { LOCAL_CALLER } from "../core/caller.ts";
import { itemValue, partition } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { LoadedRecord } from "../core/stored-records.ts";
import { getRecord, notFound, type RecordHeader } from "../core/stored-records.ts";
import type { Turn } from "../core/turn.ts";
import { latestHead } from "../reading/branches.ts";
import { isPartOfCollection, namedBy, type ReadRecord, readArtifacts, readStretches } from "./log-records.ts";
import type { EraseTarget, Retention } from "./results.ts";
import { getRetention, keptUntil, tooYoung } from "./retention.ts";
import { startsRepeating } from "./run-starts.ts";

export interface Plan {
  /** Each before whatever names it, so that a plan made again after a crash still finds what is left. */
  going: { bundleHash: string; mayReturn?: true }[];
  /** Those of them that were gone already, and are only made sure of. */
  wereErased: string[];
  kept: { bundleHash: string; usedBy: string }[];
  /** Artifacts that stay but lose a part. */
  holed: string[];
  /** Left out if the log was not read. */
  calls?: string[];
  heads: string[];
}

export interface PlanTarget extends EraseTarget {
  dryRun?: boolean;
  /** One artifact was asked for by its hash. If it has no pieces, it goes at once, without a pass to name its calls. */
  isByHash?: boolean;
}

/** All that the pass has learnt, as JSON. Its maps are by hash. */
export interface Planning {
  next: number;
  heads: string[];
  /** What goes unless something else uses it, with what it names. */
  candidates: Record<string, { names: string[]; sha256?: string; isErased?: true; until?: string }>;
  /** The candidates that go whatever uses them. */
  chosen: Record<string, true>;
  /** The revisions of what is being erased or was erased before, which keep nothing. */
  ended: Record<string, { parent: string | null; names: string[]; until?: string }>;
  /** For each candidate that stays, what uses it; and for such a user, the record that uses it in turn. */
  usedBy: Record<string, string>;
  users: Record<string, string | null>;
  holed: Record<string, true>;
  /** Those that may lose content, with what each names. */
  calls: { id: string; revision: string; model: string; names: string[] }[];
  /** The latest time until which the rule keeps any record that would lose a chosen artifact. */
  until?: string;
}

const MOST_CALLS = 1000;
const NO_PASS = Number.MAX_SAFE_INTEGER;
const isPiece = (schema: string): boolean => schema === PIECE_SCHEMA || schema === PIECE_LIST_SCHEMA;

export async function planErasure(
  store: Store,
  packageId: string,
  target: PlanTarget,
  turn: Turn<Planning>,
): Promise<Plan> {
  const planner = new Planner(store, packageId, target, await getRetention(store, packageId), turn.position);
  if (!turn.position) await planner.begin();
  const total = await logSize(store.table, packageId);
  for await (const { next, records } of readStretches(store, packageId, Math.min(total, planner.state.next), total)) {
    for await (const record of records) planner.meet(record);
    planner.state.next = next;
    turn.report({ phase: "Looking for what shares it", done: next, total, unit: "entries" });
    if (turn.isDue()) await turn.save(planner.state);
  }
  const plan = planner.end();
  const starts = target.artifacts?.length
    ? await startsRepeating(
        store,
        packageId,
        plan.going.map(({ bundleHash }) => bundleHash),
        planner.state.calls,
      )
    : [];
  return { ...plan, going: [...starts.map((bundleHash) => ({ bundleHash, mayReturn: true as const })), ...plan.going] };
}

class Planner {
  readonly state: Planning;
  readonly #store: Store;
  readonly #packageId: string;
  readonly #target: PlanTarget;
  readonly #rule: Retention;
  readonly #bytes: Set<string>;
  #byBytes: Map<string, string[]> | undefined;

  constructor(store: Store, packageId: string, target: PlanTarget, rule: Retention, state: Planning | undefined) {
    this.#store = store;
    this.#packageId = packageId;
    this.#target = target;
    this.#rule = rule;
    this.#bytes = new Set(target.bytes);
    this.state = state ?? {
      next: 0,
      heads: [],
      candidates: {},
      chosen: {},
      ended: {},
      usedBy: {},
      users: {},
      holed: {},
      calls: [],
    };
  }

  async begin(): Promise<void> {
    const { artifacts = [], branches = [], bytes = [], all, dryRun, isByHash } = this.#target;
    for (const id of artifacts) this.state.chosen[id] = true;
    const isShared = await this.#gather(artifacts, true);
    const missing = artifacts.find((id) => !this.state.candidates[id]);
    if (missing) throw notFound("artifact", missing, this.#packageId);
    if (branches.length > 0) await this.#gather(await this.#endBranches(branches), false);
    const isKept = Boolean(this.#rule.keepAtLeast) || this.#rule.earlier.length > 0;
    if (isByHash && !isShared && !isKept && !all && !dryRun && branches.length + bytes.length === 0)
      this.state.next = NO_PASS;
  }

  /** Adds these artifacts and what they name as candidates. Gives whether any is part of a recorded prompt. */
  async #gather(ids: readonly string[], onlyPieces: boolean): Promise<boolean> {
    const { candidates, chosen } = this.state;
    let hasPieces = false;
    for (let wanted = [...new Set(ids)]; wanted.length > 0; ) {
      const named = new Set<string>();
      for await (const record of readArtifacts(this.#store, this.#packageId, wanted)) {
        const { id, value } = record;
        if (value && !chosen[id] && (onlyPieces ? !isPiece(value.schema) : isPartOfCollection(value))) continue;
        hasPieces ||= !value || isPiece(value.schema) || value.schema === REQUEST_SCHEMA;
        for (const name of this.#add(record as ReadRecord)) named.add(name);
      }
      wanted = [...named].filter((id) => !candidates[id]);
    }
    return hasPieces;
  }

  #add(record: ReadRecord): string[] {
    const [names, sha256] = [
      namedBy(record),
      record.kind === "artifact" && record.value ? blobInfoOf(record.value)?.sha256 : undefined,
    ];
    this.state.candidates[record.id] = {
      names,
      sha256,
      ...(record.value ? { until: this.#until(record) } : { isErased: true }),
    };
    return names;
  }

  #until(record: RecordHeader): string | undefined {
    return keptUntil(this.#store, this.#rule, record);
  }

  /** Gives the artifacts that the branches' revisions name. */
  async #endBranches(names: readonly string[]): Promise<string[]> {
    const [{ table }, { ended, heads }, named] = [this.#store, this.state, [] as string[]];
    const targets = new Set(names);
    const walk = async (head: string, isTarget: boolean): Promise<void> => {
      for (let next: string | null = head; next && !ended[next]; ) {
        const { value, ...header }: LoadedRecord<"revision"> = await getRecord(
          this.#store,
          LOCAL_CALLER,
          "revision",
          next,
        );
        const names = value.artifacts.map(({ bundleHash }) => bundleHash);
        ended[next] = { parent: value.parentRevisionHash, names, until: isTarget ? this.#until(header) : undefined };
        if (isTarget) for (const name of names) named.push(name);
        next = value.parentRevisionHash;
      }
    };
    for (const name of names) {
      const head = await latestHead(this.#store, this.#packageId, name);
      if (!head)
        throw new ThreadsealError(
          "ERR_NOT_FOUND",
          `There is no run or branch ${quote(name)} in the package ${quote(this.#packageId)}`,
        );
      heads.push(head.revisionHash);
      await walk(head.revisionHash, true);
    }
    const erasedBefore = new Set<string>();
    for await (const { sk } of queryAll(table, { pk: partition.erasedHeads(this.#packageId) })) {
      erasedBefore.add(sk);
      await walk(sk, false);
    }
    for await (const item of queryAll(table, { pk: partition.branches(this.#packageId) })) {
      const { revisionHash } = itemValue<BranchHead>(item);
      if (!targets.has(item.sk) && !erasedBefore.has(revisionHash)) this.#keepLine(revisionHash, item.sk);
    }
    return named;
  }

  /** Something that stays builds on this revision, so it and its ancestors stay too. */
  #keepLine(revisionHash: string | null, user: string): void {
    const { ended, usedBy } = this.state;
    for (let [hash, revision] = [revisionHash ?? "", ended[revisionHash ?? ""]]; revision; revision = ended[hash]) {
      for (const name of revision.names) usedBy[name] ??= user;
      delete ended[hash];
      hash = revision.parent ?? "";
    }
  }

  meet(record: ReadRecord): void {
    const { candidates, chosen, ended, usedBy, users, holed, calls } = this.state;
    const [{ id }, names] = [record, namedBy(record)];
    const sha256 = record.kind === "artifact" && record.value ? blobInfoOf(record.value)?.sha256 : undefined;
    if (record.kind === "artifact") {
      if (sha256 && this.#bytes.has(sha256)) chosen[id] = true;
      const isTaken = chosen[id] || (this.#target.all && !(record.value && isPartOfCollection(record.value)));
      if (isTaken && !candidates[id]) this.#add(record);
    }
    const isHoled = names.some((name) => chosen[name] || holed[name]);
    if (isHoled && record.kind === "artifact") holed[id] = true;
    if (isHoled || this.#target.all)
      this.state.until = [this.state.until, record.value && this.#until(record)].filter(Boolean).sort().at(-1);
    const isEnded = Boolean(
      this.#target.all || ended[record.kind === "execution" ? String(record.value?.revisionHash) : id],
    );
    const losesContent = isHoled || (isEnded && names.some((name) => candidates[name] && !candidates[name].isErased));
    if (record.kind === "execution" && losesContent && calls.length < MOST_CALLS)
      calls.push({ id, names, revision: String(record.value?.revisionHash), model: String(record.value?.model) });
    if (candidates[id] || isEnded) return;

    if (record.kind === "revision") this.#keepLine(record.value?.parentRevisionHash ?? null, id);
    for (const name of [...names, ...(sha256 ? this.#sharing(sha256) : [])]) {
      const isUsed = candidates[name] !== undefined && !usedBy[name];
      if (isUsed) usedBy[name] = id;
      // A revision is passed over, so that the trail ends at the call that follows it.
      else if (users[name] === null && record.kind !== "revision") users[name] = id;
      else continue;
      if (record.kind === "artifact") users[id] ??= null;
    }
  }

  #sharing(sha256: string): string[] {
    if (!this.#byBytes) {
      this.#byBytes = new Map();
      for (const [id, each] of Object.entries(this.state.candidates))
        if (each.sha256) this.#byBytes.set(each.sha256, [...(this.#byBytes.get(each.sha256) ?? []), id]);
    }
    return this.#byBytes.get(sha256) ?? [];
  }

  end(): Plan {
    const { candidates, chosen, ended, usedBy, users, holed, calls, heads } = this.state;
    const kept = new Map<string, string>();
    const waiting = Object.entries(usedBy);
    for (const [id, user] of waiting) {
      const candidate = candidates[id];
      if (!candidate || candidate.isErased || chosen[id] || kept.has(id)) continue;
      let last = user;
      while (users[last]) last = String(users[last]);
      kept.set(id, last);
      for (const name of [...candidate.names, ...(candidate.sha256 ? this.#sharing(candidate.sha256) : [])])
        waiting.push([name, last]);
    }
    const going = namedFirst(candidates).filter((id) => !kept.has(id));
    const untils = [
      this.state.until,
      ...going.map((id) => candidates[id]?.until),
      ...Object.values(ended).map(({ until }) => until),
    ];
    const until = untils.filter(Boolean).sort().at(-1);
    if (until) throw tooYoung(this.#packageId, until);
    const losing = calls.filter(({ names }) =>
      names.some((name) => holed[name] || (candidates[name] && !kept.has(name))),
    );
    return {
      going: going.map((bundleHash) => ({ bundleHash, mayReturn: chosen[bundleHash] ? undefined : true })),
      wereErased: going.filter((id) => candidates[id]?.isErased && !chosen[id]),
      kept: [...kept].flatMap(([bundleHash, user]) =>
        candidates[bundleHash]?.names.length ? [] : { bundleHash, usedBy: user },
      ),
      holed: Object.keys(holed),
      calls: this.state.next === NO_PASS ? undefined : losing.slice(0, 100).map(({ id }) => id),
      heads,
    };
  }
}

function namedFirst(candidates: Planning["candidates"]): string[] {
  const [opened, ordered] = [new Set<string>(), new Set<string>()];
  for (const waiting = Object.keys(candidates).reverse(); waiting.length > 0; ) {
    const id = String(waiting.at(-1));
    if (opened.has(id)) ordered.add(String(waiting.pop()));
    else if (opened.add(id))
      for (const name of candidates[id]?.names ?? []) if (candidates[name] && !opened.has(name)) waiting.push(name);
  }
  return [...ordered];
}
