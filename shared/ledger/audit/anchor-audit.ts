import { mapBounded } from "../../base/async.ts";
import { ANCHOR_LOG } from "../../proof/seal.ts";
import { lastItem } from "../../storage/table.ts";
import { checkpointOf } from "../anchoring/carried-anchors.ts";
import type { AnchoredSeal } from "../anchoring/log-of-seals.ts";
import { openLeaf, proveExtends } from "../anchoring/log-of-seals.ts";
import { allAttesters, anchorStatusOf } from "../anchoring/settings.ts";
import { itemValue, ordinal, partition } from "../core/layout.ts";
import type { LogLine } from "../core/log-reader.ts";
import { logSize, readLogLines } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import { lastSeal } from "../sealing/sealing.ts";
import type { Findings } from "./findings.ts";
import type { TreePosition } from "./tree-audit.ts";
import { TreeAudit } from "./tree-audit.ts";

const STRETCH_LEAVES = 200;

export interface AnchorPosition {
  size: number;
  lastSequence: number;
  next: number;
  tree?: TreePosition;
}

/**
 * Checks the log of seals, and that each package's log still starts with every seal that was anchored for it. A
 * package's leaves then extend each other, which no witness can tell, since it never sees them.
 */
export async function auditAnchors(store: Store, findings: Findings, turn: Turn<AnchorPosition>): Promise<void> {
  const { table } = store;
  const lastSequence =
    turn.position?.lastSequence ?? Number((await lastItem(table, partition.seals(ANCHOR_LOG)))?.sk ?? -1);
  const size = turn.position?.size ?? (await logSize(table, ANCHOR_LOG));
  const tree = new TreeAudit(store, ANCHOR_LOG, findings, lastSequence, turn.position?.tree);
  async function checkLeaf(line: LogLine): Promise<void> {
    const { packageId, seal } = (await findings.attempt(ANCHOR_LOG, () => openLeaf(line))) ?? {};
    if (packageId === undefined || !seal) return;
    await findings.attempt(packageId, async () => {
      await proveExtends(store, packageId, (await lastSeal(store, packageId))?.seal, seal);
      const item = await table.get({ pk: partition.anchoredSeals(packageId), sk: ordinal(line.index) });
      const listed = item && itemValue<AnchoredSeal>(item);
      if (listed?.rootHash !== seal.rootHash || listed.size !== seal.size)
        findings.add(packageId, `The note of anchored seal ${line.index} is wrong or missing`);
    });
  }

  for (let next = turn.position?.next ?? 0; next < size; ) {
    const end = Math.min(size, next + STRETCH_LEAVES);
    const lines = (await findings.attempt(ANCHOR_LOG, () => readLogLines(table, ANCHOR_LOG, next, end))) ?? [];
    await tree.add(lines);
    await mapBounded(lines, 16, checkLeaf);
    next = end;
    if (turn.isDue()) await turn.save({ size, lastSequence, next, tree: tree.position });
  }
  await tree.end(size);
  await findings.attempt(ANCHOR_LOG, () => checkAttesters(store, findings));
}

async function checkAttesters(store: Store, findings: Findings): Promise<void> {
  for (const { url, lastTry } of (await anchorStatusOf(store)).attesters) {
    if (lastTry?.outcome === "fork")
      findings.add(ANCHOR_LOG, `The witness at ${url} reports a FORK. ${lastTry.message}`);
    if (lastTry?.outcome === "failed")
      findings.note(ANCHOR_LOG, `The last anchor at ${url} failed. ${lastTry.message}`);
  }
  // An attester's newest checkpoint commits to all the leaves before it.
  const attested = await mapBounded(await allAttesters(store), 16, ({ attesterId }) =>
    lastItem(store.table, partition.attestations(attesterId)),
  );
  const newest = (await lastSeal(store, ANCHOR_LOG))?.seal;
  for (const item of attested) if (item) await proveExtends(store, ANCHOR_LOG, newest, checkpointOf(itemValue(item)));
}
