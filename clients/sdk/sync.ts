import { join } from "node:path";
import { hasCode, quote, ThreadsealError } from "../../shared/base/errors.ts";
import type { Retention } from "../../shared/ledger/erasure/results.ts";
import type { ImportResult } from "../../shared/ledger/import/results.ts";
import { originOf } from "../../shared/proof/seal.ts";
import { inScratchFolder } from "../../shared/storage/local/durable-files.ts";
import type { ProgressOptions } from "./api.ts";
import type { Client } from "./client.ts";
import { paginate } from "./paging.ts";
import { copyRetention } from "./retention.ts";

export interface SyncOptions extends ProgressOptions {
  /** By default, every package of the source. */
  packageId?: string;
  /** Also take history that the source itself holds as untrusted. */
  allowUntrusted?: boolean;
}

export interface SyncedPackage {
  packageId: string;
  /** `current` after a sync that succeeded. */
  state: "current" | "behind" | "diverged" | "damaged" | "failed";
  /** What a sync stored, if there was anything new. */
  imported?: ImportResult;
  error?: { code: string; message: string };
}

export async function* packagesOf(client: Client, only?: string): AsyncGenerator<string> {
  if (only !== undefined) yield only;
  else
    for await (const { packageId } of paginate((cursor) => client.listPackages({ cursor, limit: 500 })))
      yield packageId;
}

/** One package's failure is reported with it, and holds up no other. */
async function eachPackage(
  source: Client,
  only: string | undefined,
  work: (packageId: string) => Promise<Omit<SyncedPackage, "packageId">>,
): Promise<SyncedPackage[]> {
  const results: SyncedPackage[] = [];
  for await (const packageId of packagesOf(source, only)) {
    const result = await work(packageId).catch((error: unknown): Omit<SyncedPackage, "packageId"> => {
      if (!(error instanceof ThreadsealError)) throw error;
      return {
        state: error.code === "ERR_HISTORY_DIVERGED" ? "diverged" : "failed",
        error: { code: error.code, message: error.message },
      };
    });
    results.push({ packageId, ...result });
  }
  return results;
}

async function compare(source: Client, target: Client, storeId: string, packageId: string) {
  const [status, { items }] = await Promise.all([
    target.getReplicaStatus(packageId, storeId),
    source.listEntries(packageId, { order: "newest", limit: 1 }),
  ]);
  const size = (items[0]?.index ?? -1) + 1;
  const since = status.size > 0 ? { size: status.size, rootHash: status.rootHash } : undefined;
  if (!since || size > status.size) return { since, current: false };
  const seal = await source
    .getSeal(packageId)
    .catch((error: unknown) =>
      hasCode(error, "ERR_NOT_FOUND", "ERR_PACKAGE_NOT_FOUND") ? undefined : Promise.reject(error),
    );
  if (seal?.rootHash !== status.rootHash)
    throw new ThreadsealError(
      "ERR_HISTORY_DIVERGED",
      `The source's log of ${quote(packageId)} is not the one that the replica imported`,
    );
  return { since, current: !status.owesErasures || status.hold.held };
}

/** What it takes to give a replica its source's hold and rule. A store from before rules has no route for them. */
async function safeguardsToFollow(
  source: Client,
  target: Client,
  packageId: string,
): Promise<(() => Promise<unknown>)[]> {
  const ruleOf = (client: Client) =>
    client.retention
      .get(packageId)
      .catch((error: unknown) => (hasCode(error, "ERR_NOT_FOUND") ? undefined : Promise.reject(error)));
  const [hold, held, rule, own] = await Promise.all([
    source.getHold(packageId),
    target.getHold(packageId),
    ruleOf(source),
    ruleOf(target),
  ]);
  const steps: (() => Promise<unknown>)[] = [];
  if (hold.held !== (held.followed !== undefined))
    steps.push(() =>
      target.setHold(packageId, { held: hold.held, reason: hold.reason ?? "Released at the source", follows: true }),
    );
  if (!rule || !own) return steps;
  const longestOf = ({ keepAtLeast, earlier }: Retention): number =>
    Math.max(keepAtLeast ?? 0, ...earlier.map((each) => each.keepAtLeast));
  const isCovered = own.followed
    ? own.keepAtLeast === rule.keepAtLeast && own.eraseAfter === rule.eraseAfter
    : !rule.eraseAfter || own.eraseAfter !== null;
  const longest = longestOf(rule) > longestOf(own) ? longestOf(rule) : 0;
  if (!isCovered || longest > 0)
    steps.push(() => copyRetention(target.retention, packageId, rule, { longest, followed: true }));
  return steps;
}

/** The artifacts that a store's log leaves erased. */
async function erasedIn(client: Client, packageId: string): Promise<Set<string>> {
  const erased = new Set<string>();
  for await (const { entry } of paginate((cursor) => client.listEntries(packageId, { limit: 500, cursor })))
    if (entry.kind === "erasure") erased.add(entry.id);
    else if (entry.kind === "restored") erased.delete(entry.id);
  return erased;
}

/** An erasure on the replica is sound by its own log, so no audit shows it. */
async function lostOnReplica(source: Client, target: Client, packageId: string): Promise<string | undefined> {
  const gone = await erasedIn(target, packageId);
  const goneAtSource = gone.size > 0 ? await erasedIn(source, packageId) : gone;
  for (const id of gone) {
    if (goneAtSource.has(id)) continue;
    const isHeld = await source
      .resolveName(id, { packageId, kind: "artifact" })
      .then(Boolean, (error: unknown) => (hasCode(error, "ERR_NOT_FOUND") ? false : Promise.reject(error)));
    if (isHeld) return id;
  }
  return undefined;
}

/**
 * Brings a replica up to its source, moving only what is new. Naming the source is what trusts it: its
 * keys count for these imports, and its erasures delete content in the replica. Needs admin scope on the target.
 */
export async function sync(
  source: Client,
  target: Client,
  { packageId: only, allowUntrusted, onProgress }: SyncOptions = {},
): Promise<SyncedPackage[]> {
  const [{ storeId, keys }, own] = await Promise.all([source.getKeys(), target.getKeys()]);
  if (storeId === own.storeId)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "The source and the target are the same store, or copies of one folder",
    );
  const trust = keys.filter(({ retired }) => !retired).map(({ publicKey }) => publicKey);
  await target.setReplicaOf(storeId, trust);
  return eachPackage(source, only, async (packageId) => {
    const { since, current } = await compare(source, target, storeId, packageId);
    const moved = current
      ? undefined
      : await inScratchFolder(async (folder) => {
          const path = join(folder, "increment.tseal");
          await source.exportPackage(packageId, path, { since, onProgress });
          return target.importContainer({ path }, { trust, allowUntrusted, onProgress });
        });
    for (const follow of await safeguardsToFollow(source, target, packageId)) await follow();
    return moved ? { state: "current", imported: moved } : { state: "current" };
  });
}

/** Compares a replica with its source by the source's seal, then has both rehash their content. Changes neither. */
export async function checkReplica(
  source: Client,
  target: Client,
  { packageId: only, onProgress }: Omit<SyncOptions, "allowUntrusted"> = {},
): Promise<SyncedPackage[]> {
  const { storeId } = await source.getKeys();
  return eachPackage(source, only, async (packageId) => {
    const { since, current } = await compare(source, target, storeId, packageId);
    if (!since) return { state: "behind" };
    const against = [{ ...since, origin: originOf(storeId, packageId) }];
    for (const [name, store] of [
      ["source", source],
      ["replica", target],
    ] as const) {
      const [problem] = (await store.audit({ packageId, against, onProgress })).problems;
      if (problem)
        return {
          state: "damaged",
          error: { code: "ERR_STORE_DAMAGED", message: `In the ${name}: ${problem.message}` },
        };
    }
    const lost = current ? await lostOnReplica(source, target, packageId) : undefined;
    if (lost)
      return {
        state: "damaged",
        error: { code: "ERR_STORE_DAMAGED", message: `The replica has erased ${lost}, which its source holds` },
      };
    return {
      state: current && (await safeguardsToFollow(source, target, packageId)).length === 0 ? "current" : "behind",
    };
  });
}
