import * as z from "zod";
import { mapBounded } from "../../base/async.ts";
import { defined, ThreadsealError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { joinBody } from "../../calls/join-pieces.ts";
import type { Bundle } from "../../records/artifact.ts";
import { validate } from "../../records/fields.ts";
import {
  type CutValue,
  checkpointRecord,
  type SavedCheckpoint,
  type ThreadQuery,
  type WholeValue,
  writesRecord,
} from "../../records/threads.ts";
import { queryAll } from "../../storage/table.ts";
import { itemKey, partition } from "../core/layout.ts";
import { decodeCursor, encodeCursor, type Page } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import { getBranch } from "../reading/branches.ts";
import { PackageReader } from "../runs/package-reader.ts";
import { linksFrom, type Mention, THREAD_BRANCH, threadBranch, threadPrefix, unlessErased } from "./chain.ts";

/** A page ends once it has gone through this many revisions. */
const MOST_LINKS = 500;

/** All that a branch says of one id, and where a walk for the lower ones may begin. */
interface Gathered {
  id: string;
  mentions: Mention[];
  resume: string | undefined;
}

/** The highest id first. */
async function* gather(
  links: ReturnType<typeof linksFrom>,
  isWanted: (id: string) => boolean,
  lowest: string,
  walked: { links: number },
): AsyncGenerator<Gathered> {
  const open = new Map<string, { mentions: Mention[]; firstSeen: string }>();
  function* closeAbove(highest: string, next: string | undefined): Generator<Gathered> {
    for (const id of [...open.keys()]
      .filter((each) => each > highest)
      .sort()
      .reverse()) {
      const { mentions } = defined(open.get(id));
      open.delete(id);
      yield { id, mentions, resume: open.values().next().value?.firstSeen ?? next };
    }
  }
  for await (const { revisionHash, highest, mentions } of links) {
    walked.links += 1;
    if (highest < lowest) break;
    yield* closeAbove(highest, revisionHash);
    for (const mention of mentions.filter(({ id }) => isWanted(id)))
      open.get(mention.id)?.mentions.push(mention) ??
        open.set(mention.id, { mentions: [mention], firstSeen: revisionHash });
  }
  yield* closeAbove("", undefined);
}

async function* branchesOf(
  store: Store,
  { packageId, threadId, namespace }: ThreadQuery,
  from = "",
): AsyncGenerator<string> {
  const own = namespace === undefined ? "" : threadBranch(threadId ?? "", namespace);
  if (threadId !== undefined && own) return yield* (await store.table.get(itemKey.branch(packageId, own))) ? [own] : [];
  const prefix = threadPrefix(threadId);
  for await (const { sk } of queryAll(store.table, {
    pk: partition.branches(packageId),
    from: from.startsWith(prefix) ? from : prefix,
    to: `${prefix}~`,
  }))
    if (THREAD_BRANCH.test(sk) && sk.endsWith(own.slice(-16))) yield sk;
}

/** Namespace by namespace, and in each the newest first. */
export async function listCheckpoints(store: Store, query: ThreadQuery): Promise<Page<SavedCheckpoint>> {
  const { packageId, id: only, limit } = query;
  const [branch, resume, passed] =
    decodeCursor(query.cursor, /^thread\/[\da-f/]{49} [\da-f]{64} [!-~]+$|^thread\/[\da-f/]{49}~$/)?.split(" ") ?? [];
  const [items, walked] = [[] as SavedCheckpoint[], { links: 0, characters: 0 }];
  const { lookUp } = new PackageReader(store, packageId, 0);
  const whole = async ({ type, text, piece }: CutValue): Promise<WholeValue> => {
    const references = piece ? [{ bundleHash: piece, role: "piece" }] : [];
    const joined = await joinBody({ body: piece ? [text, 0] : [text] }, { references } as Bundle, lookUp);
    if (joined.erased.length > 0)
      throw new ThreadsealError(
        "ERR_ARTIFACT_ERASED",
        "Part of a checkpoint's state was erased; go on from an earlier one, or delete the thread",
      );
    walked.characters += joined.text.length;
    return { type, text: joined.text };
  };
  const isFull = (): boolean =>
    items.length >= limit || walked.links > MOST_LINKS || walked.characters > LIMITS.pageBytes;
  const isOneBranch = query.threadId !== undefined && query.namespace !== undefined;

  for await (const name of branchesOf(store, query, branch)) {
    const head = name === branch && resume ? resume : (await getBranch(store, packageId, name)).revisionHash;
    const bounds = [query.before, name === branch ? passed : undefined];
    const isWanted = (id: string): boolean =>
      (only ?? id) === id && bounds.every((bound) => bound === undefined || id < bound);
    for await (const { id, mentions, resume: next } of gather(
      linksFrom(store, packageId, head),
      isWanted,
      only ?? "",
      walked,
    )) {
      const saved = await load(store, query, mentions, whole);
      if (saved) items.push(saved);
      if (next && isFull()) return { items, nextCursor: encodeCursor(`${name} ${next} ${id}`) };
    }
    if (isFull() && !isOneBranch) return { items, nextCursor: encodeCursor(`${name}~`) };
  }
  return { items, nextCursor: null };
}

const [CHECKPOINT, WRITES] = [
  checkpointRecord().extend({ threadId: z.string(), namespace: z.string() }),
  writesRecord(),
];

async function load(
  store: Store,
  { packageId, values }: ThreadQuery,
  mentions: readonly Mention[],
  whole: (value: CutValue) => Promise<WholeValue>,
): Promise<SavedCheckpoint | undefined> {
  const payloads = await mapBounded(
    mentions,
    16,
    async ({ bundleHash }) => (await unlessErased(store, packageId, bundleHash))?.payload,
  );
  const found = payloads[mentions.findIndex(({ kind }) => kind === "checkpoint")];
  if (!found) return undefined;
  const { checkpoint, metadata, channels, ...names } = validate(CHECKPOINT, found, "A stored checkpoint");
  const shown = async (value: CutValue): Promise<WholeValue> =>
    values ? whole(value) : { type: value.type, text: "" };
  const writes = new Map<string, Omit<SavedCheckpoint["writes"][number], "value"> & { value: CutValue }>();
  for (const payload of payloads.filter((each, i) => each && mentions[i]?.kind === "writes").reverse()) {
    const { taskId, taskPath, writes: given } = validate(WRITES, payload, "Stored writes");
    for (const write of given)
      if (write.index < 0 || !writes.has(`${write.index} ${taskId}`))
        writes.set(`${write.index} ${taskId}`, { taskId, taskPath, ...write });
  }
  const byCodePoint = (a: string, b: string): number => Buffer.compare(Buffer.from(a), Buffer.from(b));
  const ordered = [...writes.values()].sort(
    (a, b) => byCodePoint(a.taskPath, b.taskPath) || byCodePoint(a.taskId, b.taskId) || a.index - b.index,
  );
  return {
    ...names,
    checkpoint: await whole(checkpoint),
    metadata: await whole(metadata),
    channels: await Promise.all(
      channels.map(async (each) => ({ ...each, value: each.value ? await shown(each.value) : null })),
    ),
    writes: await Promise.all(ordered.map(async (each) => ({ ...each, value: await shown(each.value) }))),
    artifacts: [...new Set(mentions.map(({ bundleHash }) => bundleHash))],
  };
}
