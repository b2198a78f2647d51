import { quote, ThreadsealError } from "../../base/errors.ts";
import type { Write } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { itemKey, itemValue, jsonItem } from "../core/layout.ts";
import { logSize, noPackage } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { Hold } from "./results.ts";

const NO_HOLD: Hold = { held: false };

/** The package's hold, and the write that makes a commit depend on its being unchanged, or that changes it. */
async function readHold(store: Store, packageId: string): Promise<{ hold: Hold; write(next: Hold): Write }> {
  const key = itemKey.hold(packageId);
  const item = await store.table.get(key);
  return {
    hold: item ? itemValue<Hold>(item) : NO_HOLD,
    write: (next) => ({ put: jsonItem(key, next), if: item ? { value: item.value } : "absent" }),
  };
}

export async function getHold(store: Store, packageId: string): Promise<Hold> {
  return (await readHold(store, packageId)).hold;
}

/**
 * Places or releases a legal hold, with an entry in the log. A replica keeps its own hold apart from one that `follows`
 * its source, so that releasing either leaves the other. Once it has no hold of its own, it may release the source's too.
 */
export async function setHold(
  store: Store,
  caller: Caller,
  packageId: string,
  { held, reason, follows }: { held: boolean; reason: string; follows?: boolean },
): Promise<Hold> {
  if ((await logSize(store.table, packageId)) === 0) throw noPackage(packageId);
  return store.log.append<Hold>(packageId, caller.name, async () => {
    const { hold, write } = await readHold(store, packageId);
    const [wasOwn, wasFollowed] = [hold.held && hold.followed !== "only", hold.followed !== undefined];
    const [isOwn, isFollowed] = follows || (!held && !wasOwn) ? [wasOwn, held] : [held, wasFollowed];
    if (isOwn === wasOwn && isFollowed === wasFollowed) return { changes: [], result: () => hold };
    const why = isOwn && wasOwn ? String(hold.reason) : isFollowed && !held ? "Held at the source" : reason;
    const next = { held: isOwn || isFollowed, reason: why };
    const stored: Hold = { ...next, followed: isFollowed ? (isOwn ? "also" : "only") : undefined };
    return {
      changes: [{ entry: { kind: "hold", id: packageId, ...next }, writes: () => [write(stored)] }],
      result: () => stored,
    };
  });
}

/** Throws under a hold. Otherwise gives a write that fails its commit if a hold is placed first. */
export async function requireNoHold(store: Store, packageId: string): Promise<Write> {
  const { hold, write } = await readHold(store, packageId);
  if (hold.held)
    throw new ThreadsealError(
      "ERR_LEGAL_HOLD",
      `The package ${quote(packageId)} is under a legal hold: ${hold.reason}`,
    );
  return write(hold);
}
