import { quote, ThreadsealError } from "../../base/errors.ts";
import { branchName } from "../../records/fields.ts";
import { RECORD_KINDS, type RecordKind } from "../../records/record.ts";
import { queryPages } from "../../storage/table.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import { itemValue, partition } from "../core/layout.ts";
import type { Store } from "../core/store.ts";
import { findRecord, type RecordHeader } from "../core/stored-records.ts";
import { latestHead } from "./branches.ts";
import type { Resolved } from "./results.ts";

const SHORTEST_PREFIX = 4;
const MOST_SCANNED = 5000;

export interface NameQuery {
  name: string;
  packageId?: string;
  kind?: RecordKind;
}

/** Finds the one record that a branch name, or the start of a hash or execution id, stands for. A branch wins. */
export async function resolveName(
  store: Store,
  caller: Caller,
  { name, packageId, kind }: NameQuery,
): Promise<Resolved> {
  const mayBeBranch =
    packageId !== undefined && (kind ?? "revision") === "revision" && branchName.safeParse(name).success;
  const branch = mayBeBranch ? await latestHead(store, packageId, name) : undefined;
  if (branch) {
    const record = await findRecord(store, caller, "revision", branch.revisionHash);
    const { id, index: logIndex } = record;
    return { kind: "revision", id, packageId: record.packageId, logIndex, branchLogIndex: branch.index };
  }
  const isPrefix = name.length >= SHORTEST_PREFIX && /^[0-9a-f-]{1,64}$/i.test(name);
  const wanted = (header: RecordHeader): boolean =>
    mayUse(caller, header.packageId) && (packageId ?? header.packageId) === header.packageId;
  const searches = isPrefix
    ? (kind ? [kind] : RECORD_KINDS).map((each) => search(store, each, name.toLowerCase(), wanted))
    : [];
  const [match, ...others] = (await Promise.all(searches)).flat();
  if (match && others.length === 0) return match;
  if (match) {
    const list = [match, ...others].map((each) => `${each.kind} ${each.id.slice(0, 16)}`).join(", ");
    throw new ThreadsealError("ERR_AMBIGUOUS_NAME", `${quote(name)} could be ${list}; give more of it`);
  }
  const place = packageId === undefined ? "" : ` in the package ${quote(packageId)}`;
  const hint = /^[0-9a-f]{1,3}$/i.test(name) ? `; a hash needs at least ${SHORTEST_PREFIX} characters` : "";
  throw new ThreadsealError(
    "ERR_NOT_FOUND",
    `No ${kind ?? "record"}${mayBeBranch ? " or branch" : ""}${place} matches ${quote(name)}${hint}`,
  );
}

async function search(
  store: Store,
  kind: RecordKind,
  prefix: string,
  wanted: (header: RecordHeader) => boolean,
): Promise<Resolved[]> {
  const matches: Resolved[] = [];
  let scanned = 0;
  for await (const items of queryPages(store.table, {
    pk: partition.records(kind, prefix),
    from: prefix,
    to: `${prefix}~`,
    limit: 100,
  })) {
    for (const item of items) {
      const header = itemValue<RecordHeader>(item);
      if (wanted(header))
        matches.push({ kind, id: item.sk.slice(0, 64), packageId: header.packageId, logIndex: header.index });
      if (matches.length === 3) return matches;
    }
    scanned += items.length;
    if (scanned >= MOST_SCANNED)
      throw new ThreadsealError("ERR_AMBIGUOUS_NAME", `${quote(prefix)} is too short for this store; give more of it`);
  }
  return matches;
}
