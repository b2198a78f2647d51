// Where everything is stored. docs/reference/storage.md describes this layout, which later releases must keep readable.
import { ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import type { Subtree } from "../../proof/merkle.ts";
import { parseJson, stringifyJson } from "../../records/json.ts";
import type { RecordKind } from "../../records/record.ts";
import { SEALS_PREFIX, STAGING_PREFIX, TRANSFERS_PREFIX } from "../../storage/blobs.ts";
import type { Item, Key } from "../../storage/table.ts";

export const STORE_FORMAT = 1;

/** A number as a sort key. Sixteen digits hold every safe integer. */
export function ordinal(number: number): string {
  return String(number).padStart(16, "0");
}

export const partition = {
  packages: "packages",
  trustedKeys: "trusted-keys",
  tokens: "tokens",
  /** 256 partitions for each kind: they spread the load, yet a short hash is found by one range query. */
  records: (kind: RecordKind, id: string) => `${kind}#${id.slice(0, 2)}`,
  log: (packageId: string) => `log#${packageId}`,
  seals: (packageId: string) => `seal#${packageId}`,
  branches: (packageId: string) => `branch#${packageId}`,
  timeline: (packageId: string) => `timeline#${packageId}`,
  children: (revisionHash: string) => `child#${revisionHash}`,
  owedErasures: (packageId: string) => `owed#${packageId}`,
  /** Where anchors go, and how often. */
  anchorSettings: "anchor-settings",
  /** How the last round went, and each attester's last try. */
  anchorState: "anchor-state",
  /** Where a package's seals are in the log of seals, by their index there. */
  anchoredSeals: (packageId: string) => `anchored#${packageId}`,
  /** What one attester has signed, by the checkpoint's size. */
  attestations: (attesterId: string) => `attested#${attesterId}`,
  importedAnchors: (packageId: string) => `imported-anchor#${packageId}`,
  withdrawals: (packageId: string) =>
    `distrust#${packageId}` /** The heads of the runs and threads that were erased. */,
  erasedHeads: (packageId: string) => `erased-heads#${packageId}`,
  uploadedBodies: (packageId: string) => `uploaded#${packageId}`,
  retentionRules: "retention-rules",
  /** Artifacts by the time at which to look at their age again. */
  expiryQueue: (packageId: string) => `expiry#due#${packageId}`,
  indexWindows: (packageId: string) => `index#windows#${packageId}`,
  indexPages: (packageId: string) => `index#pages#${packageId}`,
  excerpts: (packageId: string) => `excerpt#${packageId}`,
} as const;

export const itemKey = {
  store: (): Key => ({ pk: "store", sk: "store" }),
  package: (packageId: string): Key => ({ pk: partition.packages, sk: packageId }),
  /** Revisions and executions are found by id alone; an artifact belongs to its package. */
  record: (kind: RecordKind, id: string, packageId: string): Key => ({
    pk: partition.records(kind, id),
    sk: kind === "artifact" ? `${id}#${packageId}` : id,
  }),
  log: (packageId: string, firstIndex: number): Key => ({ pk: partition.log(packageId), sk: ordinal(firstIndex) }),
  seal: (packageId: string, sequence: number): Key => ({ pk: partition.seals(packageId), sk: ordinal(sequence) }),
  subtree: (packageId: string, { level, start }: Subtree): Key => ({
    pk: `tree#${packageId}`,
    sk: `${ordinal(start)}#${level}`,
  }),
  branch: (packageId: string, name: string): Key => ({ pk: partition.branches(packageId), sk: name }),
  timeline: (packageId: string, timestamp: string, revisionHash: string): Key => ({
    pk: partition.timeline(packageId),
    sk: `${timestamp}#${revisionHash}`,
  }),
  child: (parentHash: string, index: number): Key => ({ pk: partition.children(parentHash), sk: ordinal(index) }),
  excerpt: (packageId: string, index: number): Key => ({ pk: partition.excerpts(packageId), sk: ordinal(index) }),
  source: (packageId: string, storeId: string): Key => ({ pk: `source#${packageId}`, sk: storeId }),
  applied: (packageId: string, storeId: string): Key => ({ pk: `applied#${packageId}`, sk: storeId }),
  withdrawal: (packageId: string, publicKey: string): Key => ({ pk: partition.withdrawals(packageId), sk: publicKey }),
  replicaOf: (storeId: string): Key => ({ pk: "replica-of", sk: storeId }),
  hold: (packageId: string): Key => ({ pk: `hold#${packageId}`, sk: "hold" }),
  owedErasure: (packageId: string, bundleHash: string): Key => ({
    pk: partition.owedErasures(packageId),
    sk: bundleHash,
  }),
  erasedBytes: (packageId: string, sha256: string): Key => ({ pk: `erased#${packageId}`, sk: sha256 }),
  vectorErasures: (packageId: string): Key => ({ pk: `vectors#${packageId}`, sk: "erasures" }),
  retention: (packageId: string): Key => ({ pk: `retention#${packageId}`, sk: "rule" }),
  expiryState: (packageId: string): Key => ({ pk: `expiry#state#${packageId}`, sk: "state" }),
  /** `id` is an artifact's, or the hash of a blob's bytes. */
  lastUse: (packageId: string, id: string): Key => ({ pk: `expiry#use#${packageId}`, sk: id }),
  indexEpoch: (packageId: string): Key => ({ pk: `index#epoch#${packageId}`, sk: "epoch" }),
  indexWindow: (packageId: string, window: number): Key => ({
    pk: partition.indexWindows(packageId),
    sk: ordinal(window),
  }),
  indexPage: (packageId: string, window: number, page: number): Key => ({
    pk: partition.indexPages(packageId),
    sk: `${ordinal(window)}#${ordinal(page)}`,
  }),
  sealTurn: (packageId: string): Key => ({ pk: `turn#${packageId}`, sk: "seal" }),
  inboxObject: (digest: string): Key => ({ pk: `inbox#${digest}`, sk: "captured" }),
  job: (jobId: string): Key => ({ pk: `job#${jobId}`, sk: "job" }),
} as const;

/** A package's name may be anything, so its hash names its folders. */
export function packageFolder(packageId: string): string {
  return sha256Hex(packageId);
}

export const blobKey = {
  bytes: (packageId: string, sha256: string) => `blobs/${packageFolder(packageId)}/${sha256}`,
  largeRecord: (packageId: string, digest: string) => `records/${packageFolder(packageId)}/${digest}`,
  excerptPart: (packageId: string, digest: string, part: number) =>
    `sources/${packageFolder(packageId)}/${digest}.${part}`,
  sealCopy: (folder: string, sequence: number) => `${SEALS_PREFIX}${folder}/${ordinal(sequence)}`,
  upload: (uploadId: string) => `${STAGING_PREFIX}uploads/${uploadId}`,
  answer: (id: string) => `${STAGING_PREFIX}answers/${id}`,
  position: (digest: string) => `${STAGING_PREFIX}positions/${digest}`,
  export: ({ packageId, format }: { packageId: string; format?: string }, jobId: string) =>
    `${STAGING_PREFIX}exports/${format === "shadow-zip" ? "zip" : packageFolder(packageId)}.${jobId}`,
  inventory: (jobId: string) => `${STAGING_PREFIX}exports/inventory.${jobId}`,
  zip: (revisionHash: string) => `${TRANSFERS_PREFIX}exported/${revisionHash}.zip`,
  /** Where copies of a package's content may linger. A zip may span packages, and an answer's key says nothing of its own. */
  derivedCopies: (packageId: string) => [
    `${STAGING_PREFIX}exports/${packageFolder(packageId)}.`,
    `${STAGING_PREFIX}exports/zip.`,
    `${STAGING_PREFIX}answers/`,
    `${TRANSFERS_PREFIX}exported/`,
  ],
} as const;

export function storeDamaged(message: string): ThreadsealError {
  return new ThreadsealError("ERR_STORE_DAMAGED", message);
}

export function jsonItem(key: Key, value: object): Item {
  return { pk: key.pk, sk: key.sk, value: stringifyJson(value) };
}

/** The object in an item that `jsonItem` made. */
export function itemValue<T extends object>({ pk, sk, value }: Item): T {
  try {
    const parsed = parseJson(value);
    if (typeof parsed === "object" && parsed !== null) return parsed as T;
  } catch {
    // Falls through: the parser's message would quote the item.
  }
  throw storeDamaged(`The table item ${pk} ${sk} is malformed`);
}
