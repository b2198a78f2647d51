// Each namespace of a thread is a branch. A revision names the checkpoints and writes that came together, in any order of
// their ids, and has the highest id so far as its tag. So a walk back from the head knows when nothing more can come of an id.
import { hasCode } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { Bundle } from "../../records/artifact.ts";
import { LOCAL_CALLER } from "../core/caller.ts";
import { getLoggedRecord } from "../core/check-against-log.ts";
import type { Store } from "../core/store.ts";
import { getRecord, notFound } from "../core/stored-records.ts";

export const THREAD_BRANCH = /^thread\/[\da-f]{32}\/[\da-f]{16}$/;

/** A branch's name cannot be erased, so it holds only hashes. */
export function threadPrefix(threadId: string | undefined): string {
  return threadId === undefined ? "thread/" : `thread/${sha256Hex(JSON.stringify(threadId)).slice(0, 32)}/`;
}

export function threadBranch(threadId: string, namespace: string): string {
  return threadPrefix(threadId) + sha256Hex(JSON.stringify(namespace)).slice(0, 16);
}

export interface Mention {
  kind: "checkpoint" | "writes";
  /** Among its revision's. */
  position: number;
  id: string;
  bundleHash: string;
}

export const roleOf = ({ kind, position, id }: Mention): string => `${kind} ${position} ${id}`;

export interface ThreadLink {
  revisionHash: string;
  parent: string | null;
  highest: string;
  /** The newest first. */
  mentions: Mention[];
}

export async function linkAt(
  store: Store,
  packageId: string,
  revisionHash: string | null,
): Promise<ThreadLink | undefined> {
  if (revisionHash === null) return undefined;
  const { value } = await getRecord(store, LOCAL_CALLER, "revision", revisionHash);
  // A cursor names a revision, and may have been made up.
  if (value.packageId !== packageId) throw notFound("revision", revisionHash);
  const mentions = value.artifacts.flatMap(({ role, bundleHash }) => {
    const [, kind, position, id] = /^(checkpoint|writes) (\d+) (.+)/.exec(role) ?? [];
    return id ? { kind: kind as Mention["kind"], position: Number(position), id, bundleHash } : [];
  });
  mentions.sort((a, b) => b.position - a.position);
  return { revisionHash, parent: value.parentRevisionHash, highest: value.metadata.tags[0] ?? "~", mentions };
}

export async function* linksFrom(store: Store, packageId: string, head: string): AsyncGenerator<ThreadLink> {
  for (let link = await linkAt(store, packageId, head); link; link = await linkAt(store, packageId, link.parent))
    yield link;
}

/** Undefined if it is erased, which is how a checkpoint is deleted. */
export function unlessErased(store: Store, packageId: string, bundleHash: string): Promise<Bundle | undefined> {
  return getLoggedRecord(store, LOCAL_CALLER, "artifact", bundleHash, packageId).then(
    ({ value }) => value,
    (error: unknown) => (hasCode(error, "ERR_ARTIFACT_ERASED") ? undefined : Promise.reject(error)),
  );
}
