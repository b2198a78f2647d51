import { backOff, slices } from "../../base/async.ts";
import { hasCode, ThreadsealError } from "../../base/errors.ts";
import { encodeThreadPiece, encodeWithPieces } from "../../calls/thread-pieces.ts";
import type { EncodedArtifact } from "../../records/artifact.ts";
import type { Json } from "../../records/json.ts";
import { encodeRevision } from "../../records/revision.ts";
import { CHECKPOINT_SCHEMA, type CheckpointRecord, type ThreadWrite, WRITES_SCHEMA } from "../../records/threads.ts";
import { findBranch } from "../core/branches.ts";
import type { Caller } from "../core/caller.ts";
import { commitRecords } from "../core/commit.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import { linkAt, type Mention, roleOf, type ThreadLink, threadBranch, unlessErased } from "./chain.ts";

/** With a revision and the branch, these fit one commit. */
const ARTIFACTS_PER_COMMIT = 90;
const MOST_ATTEMPTS = 30;

const missingBase = (): Error =>
  new ThreadsealError("ERR_MISSING_BASE", "The store lacks something that this builds on; send all of its values");

/** Gives each record's artifact. */
export async function writeThread(store: Store, caller: Caller, write: ThreadWrite): Promise<{ artifacts: string[] }> {
  const { packageId, bases } = write;
  const wanted = bases.map((id) => ({ kind: "artifact" as const, id }));
  if ((await findRecords(store, packageId, wanted, { bodies: false })).some((base) => !base || base.erased))
    throw missingBase();
  const pieces = write.pieces.map((piece) => encodeThreadPiece(packageId, piece));
  const room = write.records.length > 0 ? ARTIFACTS_PER_COMMIT - write.records.length : 0;
  for (const some of slices(pieces.splice(0, pieces.length - room), ARTIFACTS_PER_COMMIT))
    await commitRecords(store, caller, { packageId, records: some.map((record) => ({ record })) });
  for (let attempt = 0; write.records.length > 0; await backOff(attempt++, 10, 500)) {
    try {
      return { artifacts: await extend(store, caller, write, pieces) };
    } catch (error) {
      if (!hasCode(error, "ERR_BRANCH_CONFLICT")) throw error;
      if (attempt === MOST_ATTEMPTS) throw new ThreadsealError("ERR_UNAVAILABLE", "The thread has too many writers");
    }
  }
  return { artifacts: [] };
}

async function extend(
  store: Store,
  caller: Caller,
  write: ThreadWrite,
  pieces: readonly EncodedArtifact[],
): Promise<string[]> {
  const { packageId, threadId, namespace } = write;
  const name = threadBranch(threadId, namespace);
  const head = (await findBranch(store, packageId, name))?.revisionHash ?? null;
  const last = await linkAt(store, packageId, head);
  const [mentions, artifacts] = [[] as Mention[], [] as EncodedArtifact[]];
  for (const [position, given] of write.records.entries()) {
    const record = "writes" in given ? given : await withCarriedValues(store, packageId, last, given);
    const values =
      "writes" in record
        ? record.writes
        : [{ value: record.checkpoint }, { value: record.metadata }, ...record.channels];
    const [kind, schema] =
      "writes" in record ? (["writes", WRITES_SCHEMA] as const) : (["checkpoint", CHECKPOINT_SCHEMA] as const);
    const named = new Set(values.flatMap(({ value }) => value?.piece ?? []));
    const artifact = encodeWithPieces(packageId, schema, { threadId, namespace, ...record } as Json, [...named]);
    artifacts.push(artifact);
    mentions.push({ kind, position, id: record.id, bundleHash: artifact.id });
  }
  const ids = artifacts.map(({ id }) => id);
  const revision = encodeRevision({
    packageId,
    parentRevisionHash: head,
    artifacts: mentions.map((mention) => ({ bundleHash: mention.bundleHash, role: roleOf(mention) })),
    metadata: {
      author: "threadseal",
      createdBy: "threadseal-checkpointer",
      source: "ai",
      message: mentions.some(({ kind }) => kind === "checkpoint") ? "Checkpoint" : "Writes",
      timestamp: store.now(),
      tags: [last?.highest ?? "", ...mentions.map(({ id }) => id)].sort().slice(-1),
    },
  });
  const isRetry = last?.mentions.map(({ bundleHash }) => bundleHash).join() === ids.toReversed().join();
  await commitRecords(store, caller, {
    packageId,
    records: [...pieces, ...artifacts, ...(isRetry ? [] : [revision])].map((record) => ({ record })),
    move: isRetry ? undefined : { name, to: revision.id, expected: [head] },
  });
  return ids;
}

/** A checkpoint names all of its values itself, so that it is whole when those before it have been erased. */
async function withCarriedValues(
  store: Store,
  packageId: string,
  last: ThreadLink | undefined,
  record: CheckpointRecord,
): Promise<CheckpointRecord> {
  const { parentId, channels } = record;
  if (parentId === undefined || channels.every(({ value }) => value !== undefined)) return record;
  for (let link = last; link && link.highest >= parentId; link = await linkAt(store, packageId, link.parent)) {
    const mention = link.mentions.find(({ kind, id }) => kind === "checkpoint" && id === parentId);
    if (!mention) continue;
    const parent = (await unlessErased(store, packageId, mention.bundleHash))?.payload as CheckpointRecord | undefined;
    const earlier = new Map(parent?.channels?.map((channel) => [channel.name, channel]));
    return {
      ...record,
      channels: channels.map((channel) => {
        const carried = channel.value === undefined ? earlier.get(channel.name) : channel;
        if (carried?.version !== channel.version || carried.value === undefined) throw missingBase();
        return carried;
      }),
    };
  }
  throw missingBase();
}
