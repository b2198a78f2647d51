// An erasure that someone asked for: plan it, and then take the vectors, the content and what was left lying.
import { slices } from "../../base/async.ts";
import { queryAll, TABLE_LIMITS } from "../../storage/table.ts";
import type { Caller } from "../core/caller.ts";
import { blobKey, partition } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { type ErasePosition, erase } from "./erasure.ts";
import { requireNoHold } from "./holds.ts";
import { isOrphan, orphansOf } from "./orphans.ts";
import { type Plan, type Planning, type PlanTarget, planErasure } from "./plan.ts";
import type { EraseResult } from "./results.ts";
import { logRetention } from "./retention.ts";

export type EraseRequest = PlanTarget & { packageId: string; reason: string; branchPrefix?: string };

export interface RequestPosition {
  start?: number;
  planning?: Planning;
  plan?: Plan;
  vectors?: number;
  erasing?: ErasePosition;
}

export async function eraseAsAsked(
  store: Store,
  caller: Caller,
  request: EraseRequest,
  turn: Turn<RequestPosition>,
): Promise<EraseResult> {
  const [{ packageId, reason, dryRun, all }, from] = [request, turn.position ?? {}];
  const start = from.start ?? (await logSize(store.table, packageId));
  if (!from.plan) await requireNoHold(store, packageId);
  const plan =
    from.plan ??
    (await planErasure(store, packageId, await withBranches(store, request), {
      ...turn,
      position: from.planning,
      save: (planning) => turn.save({ start, planning }),
    }));
  if (!dryRun) await logRetention(store, packageId);
  const idHashes: Record<string, string[]> = Object.create(null);
  for (const { collection, idHash } of request.vectors ?? [])
    idHashes[collection] = [...(idHashes[collection] ?? []), idHash];
  const sources = all ? undefined : new Set([...plan.going.map(({ bundleHash }) => bundleHash), ...plan.holed]);
  const vectors =
    from.vectors ??
    (await (
      await store.vectors?.jobs()
    )?.eraseDerived(store, caller, { packageId, reason, sources, idHashes, dryRun }));

  let erased = plan.going.map(({ bundleHash }) => bundleHash);
  if (!dryRun) {
    for (const heads of slices([...new Set(plan.heads)], TABLE_LIMITS.commitWrites))
      await store.table.commit(heads.map((sk) => ({ put: { pk: partition.erasedHeads(packageId), sk, value: "{}" } })));
    const erasures = plan.going.map((each) => ({ ...each, reason }));
    erased = await erase(store, caller, packageId, erasures, {
      ...turn,
      position: from.erasing,
      save: (erasing) => turn.save({ start, plan, vectors, erasing }),
    });
    await removeLeftovers(store, request);
  }
  const wereErased = new Set(plan.wereErased);
  const fresh = erased.filter((bundleHash) => !wereErased.has(bundleHash));
  return {
    packageId,
    erased: fresh.slice(0, 1000),
    count: fresh.length,
    calls: plan.calls,
    kept: plan.kept.slice(0, 100),
    keptCount: plan.kept.length,
    vectors,
    entries: { start, end: await logSize(store.table, packageId) },
  };
}

async function withBranches({ table }: Store, request: EraseRequest): Promise<EraseRequest> {
  const { packageId, branchPrefix: from } = request;
  if (from === undefined) return request;
  const branches = [...(request.branches ?? [])];
  for await (const { sk } of queryAll(table, { pk: partition.branches(packageId), from, to: `${from}~` }))
    branches.push(sk);
  return { ...request, branches };
}

/** What a killed writer stored and never committed, and uploads. Bytes that a record named have gone with it by now. */
async function removeLeftovers(
  store: Store,
  { packageId, leftovers = [], bytes = [], all }: EraseRequest,
): Promise<void> {
  for (const sha256 of bytes) await store.blobs.purge(blobKey.bytes(packageId, sha256));
  for (const leftover of leftovers) {
    const [, digest] = /^records\/(.*)/.exec(leftover) ?? [];
    if (!digest) await store.blobs.purge(leftover);
    else if (await isOrphan(store, packageId, digest)) await store.blobs.purge(blobKey.largeRecord(packageId, digest));
  }
  if (all) for (const key of await orphansOf(store, packageId)) await store.blobs.purge(key);
}
