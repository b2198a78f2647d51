// A collection's history is a branch. Each of its revisions names the settings, and every segment in order.
import { once } from "../base/async.ts";
import { defined, hasCode, quote, ThreadsealError } from "../base/errors.ts";
import { compareText } from "../base/text.ts";
import type { BranchHead } from "../ledger/core/branches.ts";
import type { Caller } from "../ledger/core/caller.ts";
import { commitRecords } from "../ledger/core/commit.ts";
import { itemKey, itemValue, partition } from "../ledger/core/layout.ts";
import type { Store } from "../ledger/core/store.ts";
import { findRecords, loadRecord, notFound } from "../ledger/core/stored-records.ts";
import { encodeArtifact } from "../records/artifact.ts";
import { text, validate } from "../records/fields.ts";
import { encodeRevision } from "../records/revision.ts";
import { COLLECTION_SCHEMA, type CollectionSettings, collectionSettings } from "../records/vectors.ts";
import { queryAll } from "../storage/table.ts";
import { invalid } from "./values.ts";

const BRANCH_PREFIX = "vectors/";

const SEGMENT_ROLE = "segment/";

export interface CollectionName {
  packageId: string;
  collection: string;
}

/** What one revision says. */
export interface Outline {
  /** The name that it was created under, which its segments carry. An import may keep a diverged one under another. */
  createdAs: string;
  settings: CollectionSettings;
  segmentIds: string[];
}

/** While both of these stay the same, so does the collection. */
export interface Position {
  head: string | undefined;
  erasures: string | undefined;
}

const descriptor = once(async () => collectionSettings().extend({ name: text }));

export function noCollection({ packageId, collection }: CollectionName): ThreadsealError {
  return new ThreadsealError(
    "ERR_NOT_FOUND",
    `There is no collection ${quote(collection)} in the package ${quote(packageId)}`,
  );
}

export async function readPosition(store: Store, { packageId, collection }: CollectionName): Promise<Position> {
  const keys = [itemKey.branch(packageId, BRANCH_PREFIX + collection), itemKey.vectorErasures(packageId)];
  const [branch, erasures] = await store.table.getMany(keys, { bodies: false });
  return { head: branch && itemValue<BranchHead>(branch).revisionHash, erasures: erasures?.value };
}

export async function readOutline(store: Store, packageId: string, revisionHash: string): Promise<Outline> {
  const [revision] = await findRecords(store, packageId, [{ kind: "revision", id: revisionHash }]);
  if (revision?.packageId !== packageId) throw notFound("revision", revisionHash, packageId);
  const { artifacts } = (await loadRecord(store, revision)).value;
  const id = artifacts.find(({ role }) => role === "collection")?.bundleHash;
  const [stored] = await findRecords(store, packageId, id ? [{ kind: "artifact", id }] : []);
  const bundle = stored && (await loadRecord(store, stored)).value;
  if (bundle?.schema !== COLLECTION_SCHEMA)
    throw invalid(`The revision ${revisionHash} is not a collection of vectors`);
  const { name, ...settings } = validate(await descriptor(), bundle.payload, `The artifact ${id}`);
  const segments = artifacts.filter(({ role }) => role.startsWith(SEGMENT_ROLE));
  return {
    createdAs: name,
    settings,
    segmentIds: segments.sort((a, b) => compareText(a.role, b.role)).map(({ bundleHash }) => bundleHash),
  };
}

/** Passes over a branch that has a collection's name but holds something else, or whose settings were erased. */
export function unlessUnreadable<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) =>
    hasCode(error, "ERR_INVALID_INPUT", "ERR_ARTIFACT_ERASED") ? undefined : Promise.reject(error),
  );
}

/** By name, from past `after`. */
export async function* branchesOf(
  store: Store,
  packageId: string,
  after = "",
): AsyncGenerator<{ collection: string; revisionHash: string }> {
  const range = {
    pk: partition.branches(packageId),
    from: BRANCH_PREFIX + after,
    to: `${BRANCH_PREFIX}\u{10ffff}\u{10ffff}`,
  };
  for await (const item of queryAll(store.table, range)) {
    const collection = item.sk.slice(BRANCH_PREFIX.length);
    if (collection !== after) yield { collection, revisionHash: itemValue<BranchHead>(item).revisionHash };
  }
}

/** Moves the collection on from `parent`. Gives the new revision, or undefined if another writer came first. */
export async function commitOutline(
  store: Store,
  caller: Caller,
  { packageId, collection }: CollectionName,
  { createdAs, settings, segmentIds, parent, message }: Outline & { parent: string | undefined; message: string },
): Promise<string | undefined> {
  const described = encodeArtifact({
    schema: COLLECTION_SCHEMA,
    identity: { packageId },
    payload: { ...settings, name: createdAs },
  });
  const revision = encodeRevision({
    packageId,
    parentRevisionHash: parent,
    artifacts: [
      { bundleHash: described.id, role: "collection" },
      ...segmentIds.map((bundleHash, i) => ({ bundleHash, role: SEGMENT_ROLE + String(i).padStart(5, "0") })),
    ],
    metadata: {
      author: caller.name,
      message,
      createdBy: "threadseal-vectors",
      timestamp: store.now(),
      source: "system",
    },
  });
  const move = { name: BRANCH_PREFIX + collection, to: revision.id, expected: [parent ?? null] };
  return commitRecords(store, caller, { packageId, records: [{ record: described }, { record: revision }], move }).then(
    ({ branch }) => defined(branch).revisionHash,
    (error: unknown) => (hasCode(error, "ERR_BRANCH_CONFLICT") ? undefined : Promise.reject(error)),
  );
}
