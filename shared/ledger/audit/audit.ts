import { mapBounded } from "../../base/async.ts";
import { collect, fromUtf8 } from "../../base/bytes.ts";
import { hasCode, quote } from "../../base/errors.ts";
import { isRecordEntry } from "../../records/entry.ts";
import { RECORD_KINDS } from "../../records/record.ts";
import { SEALS_PREFIX } from "../../storage/blobs.ts";
import { queryAll } from "../../storage/table.ts";
import { type Caller, mayUse, mayUseAll } from "../caller.ts";
import { knownRoots } from "../excerpts.ts";
import { blobKey, itemKey, packageFolder, partition } from "../layout.ts";
import { entryOf, logSize, readLogLines } from "../log-reader.ts";
import { noPackage } from "../proofs.ts";
import type { AuditResult, ReportProgress } from "../results.ts";
import type { Store } from "../store.ts";
import { type StoredRecord, storedRecord } from "../stored-records.ts";
import { Findings } from "./findings.ts";
import { type AuditedPackage, PackageAudit } from "./package-audit.ts";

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

/** Rehashes every record and blob, rebuilds every tree, and names what is wrong. */
export async function audit(
  store: Store,
  caller: Caller,
  request: AuditRequest,
  report: ReportProgress,
): Promise<AuditResult> {
  const findings = new Findings(report);
  const audited = new Map<string, AuditedPackage>();
  const auditPackage = async (packageId: string): Promise<void> => {
    audited.set(packageId, await new PackageAudit(store, packageId, findings).run());
  };
  if (request.packageId !== undefined) {
    if (!(await leftTrace(store, request.packageId))) throw noPackage(request.packageId);
    await auditPackage(request.packageId);
  } else {
    for await (const { sk } of queryAll(store.table, { pk: partition.packages }))
      if (mayUse(caller, sk)) await auditPackage(sk);
    if (mayUseAll(caller)) {
      await findLostPackages(store, findings, audited);
      await findUnloggedRecords(store, findings, audited);
    }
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
  const folders = new Set([...audited.keys()].map(packageFolder));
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

/** Finds records that were put into the table with no log entry. Only a package whose count is off is searched. */
async function findUnloggedRecords(
  store: Store,
  findings: Findings,
  audited: Map<string, AuditedPackage>,
): Promise<void> {
  const isOld = ({ packageId, index }: StoredRecord): boolean => index < (audited.get(packageId)?.size ?? 0);
  const check = async (record: StoredRecord): Promise<void> => {
    if (!(await isLogged(store, record)))
      findings.add(String(record.packageId), `The ${record.kind} ${record.id} is stored but not in the log`);
  };
  const counts = new Map<string, number>();
  await forEachRecord(store, findings, async (record) => {
    if (isOld(record)) counts.set(record.packageId, (counts.get(record.packageId) ?? 0) + 1);
    else await check(record);
  });
  const suspects = new Set(
    [...counts].filter(([packageId, count]) => count > (audited.get(packageId)?.records ?? 0)).map(([id]) => id),
  );
  if (suspects.size === 0) return;
  await forEachRecord(store, undefined, async (record) => {
    if (isOld(record) && suspects.has(record.packageId)) await check(record);
  });
}

async function isLogged(store: Store, { packageId, index, kind, id }: StoredRecord): Promise<boolean> {
  if (!Number.isInteger(index) || index < 0 || index >= (await logSize(store.table, packageId))) return false;
  try {
    const [line] = await readLogLines(store.table, packageId, index, index + 1);
    const entry = line && entryOf(packageId, line);
    return isRecordEntry(entry) && entry.kind === kind && entry.id === id;
  } catch (error) {
    if (hasCode(error, "ERR_STORE_DAMAGED")) return false;
    throw error;
  }
}

/** Walks the record partitions by name, which needs no permission to scan the table. */
async function forEachRecord(
  store: Store,
  findings: Findings | undefined,
  visit: (record: StoredRecord) => Promise<void>,
): Promise<void> {
  const shards = RECORD_KINDS.flatMap((kind) =>
    Array.from({ length: 256 }, (_, n) => ({ kind, start: n.toString(16).padStart(2, "0") })),
  );
  await mapBounded(shards, 16, async ({ kind, start }) => {
    for await (const item of queryAll(store.table, { pk: partition.records(kind, start) })) {
      let record: StoredRecord;
      try {
        record = storedRecord(kind, item.sk.slice(0, 64), item);
      } catch {
        findings?.add("", `The table item of the ${kind} ${item.sk.slice(0, 64)} is malformed`);
        continue;
      }
      await visit(record);
    }
  });
}
