import { collect, fromUtf8 } from "../../base/bytes.ts";
import { quote } from "../../base/errors.ts";
import { ANCHOR_LOG } from "../../proof/seal.ts";
import { SEALS_PREFIX } from "../../storage/blobs.ts";
import { queryAll } from "../../storage/table.ts";
import { type Caller, mayUse, mayUseAll } from "../core/caller.ts";
import { knownRoots } from "../core/excerpts.ts";
import { blobKey, itemKey, packageFolder, partition } from "../core/layout.ts";
import { noPackage } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import type { AnchorPosition } from "./anchor-audit.ts";
import { auditAnchors } from "./anchor-audit.ts";
import { Findings } from "./findings.ts";
import { type AuditedPackage, PackageAudit, type PackagePosition } from "./package-audit.ts";
import type { AuditResult } from "./results.ts";
import { findUnloggedRecords, type WalkPosition } from "./unlogged.ts";

/** A seal that was kept elsewhere, which the store's history must still extend. */
export interface EarlierSeal {
  packageId: string;
  origin: string;
  size: number;
  rootHash: string;
}

export interface AuditRequest {
  /** By default, every package that the caller may use. */
  packageId?: string;
  against?: EarlierSeal[];
}

export interface AuditPosition {
  found: AuditResult;
  audited: [string, AuditedPackage][];
  current?: PackagePosition;
  /** Once every package is done. */
  walk?: WalkPosition;
  /** After the walk. */
  anchors?: AnchorPosition;
}

/** Rehashes every record and blob, rebuilds every tree, and names what is wrong. */
export async function audit(
  store: Store,
  caller: Caller,
  request: AuditRequest,
  turn: Turn<AuditPosition>,
): Promise<AuditResult> {
  const { found, current, walk, anchors } = turn.position ?? {};
  const [findings, audited] = [new Findings(turn.report, found), new Map(turn.position?.audited)];
  const save = (part?: Partial<AuditPosition>): Promise<void> =>
    turn.save({ found: findings.result(), audited: [...audited], ...part });
  async function auditPackage(packageId: string, position?: PackagePosition): Promise<void> {
    if (audited.has(packageId)) return;
    const part = { ...turn, position, save: (reached?: PackagePosition) => save({ current: reached }) };
    audited.set(packageId, await new PackageAudit(store, packageId, findings, part).run());
    if (turn.isDue()) await save();
  }

  if (current) await auditPackage(current.packageId, current);
  if (request.packageId !== undefined) {
    if (!(await leftTrace(store, request.packageId))) throw noPackage(request.packageId);
    await auditPackage(request.packageId);
  } else {
    if (!walk && !anchors) {
      for await (const { sk } of queryAll(store.table, { pk: partition.packages }))
        if (mayUse(caller, sk)) await auditPackage(sk);
      if (mayUseAll(caller)) await findLostPackages(store, findings, audited);
    }
    const part = { ...turn, position: walk, save: (reached?: WalkPosition) => save({ walk: reached }) };
    if (mayUseAll(caller) && !anchors) await findUnloggedRecords(store, findings, audited, part);
    const last = { ...turn, position: anchors, save: (reached?: AnchorPosition) => save({ anchors: reached }) };
    if (mayUseAll(caller)) await auditAnchors(store, findings, last);
  }
  for (const { packageId, origin, size, rootHash } of request.against ?? []) {
    const roots = mayUse(caller, packageId)
      ? await findings.attempt(packageId, () => knownRoots(store, packageId, origin, [size]))
      : undefined;
    if (roots?.get(size) === rootHash) continue;
    const cause = roots?.has(size) ? "contradicts" : "does not hold the history under";
    findings.add(packageId, `The store ${cause} the earlier seal of ${quote(origin)} at ${size} entries`);
  }
  return findings.result();
}

async function leftTrace(store: Store, packageId: string): Promise<boolean> {
  if (await store.table.get(itemKey.package(packageId))) return true;
  return (await store.blobs.size(blobKey.sealCopy(packageFolder(packageId), 0))) !== undefined;
}

/** The copies of seals show a package that the table has lost altogether. */
async function findLostPackages(store: Store, findings: Findings, audited: Map<string, AuditedPackage>): Promise<void> {
  const folders = new Set([ANCHOR_LOG, ...audited.keys()].map(packageFolder));
  for await (const folder of store.blobs.folders(SEALS_PREFIX)) {
    const copy = folders.has(folder) ? undefined : await store.blobs.get(blobKey.sealCopy(folder, 0));
    if (!copy) continue;
    const packageId = packageIn(fromUtf8(await collect(copy)) ?? "") ?? folder;
    // It may have been created since the audit listed the packages.
    if (!(await store.table.get(itemKey.package(packageId))))
      findings.add(packageId, "The package was sealed, but the table no longer lists it");
  }
}

function packageIn(note: string): string | undefined {
  try {
    return decodeURIComponent(/^threadseal\/\w+\/(\S{1,1536})\n/.exec(note)?.[1] ?? "") || undefined;
  } catch {
    return undefined;
  }
}
