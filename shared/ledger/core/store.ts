import { randomBytes } from "node:crypto";
import { ThreadsealError } from "../../base/errors.ts";
import { RecentMap } from "../../base/recent-map.ts";
import type { KeyTrust } from "../../proof/keys.ts";
import type { Storage } from "../../storage/storage.ts";
import type { VectorStorage } from "../../storage/vector-index.ts";
import type { Caller } from "./caller.ts";
import { itemKey, itemValue, jsonItem, STORE_FORMAT } from "./layout.ts";
import { LogWriter } from "./log-writer.ts";
import type { ReportProgress } from "./progress.ts";
import type { DerivedErasure, VectorOutcome, VectorRequest } from "./vector-requests.ts";

/** Vectors are built on the ledger, which reaches them only through this. Each part loads on demand. */
export interface VectorSupport {
  storage(): Promise<VectorStorage>;
  jobs(): Promise<{
    perform(store: Store, caller: Caller, request: VectorRequest, report: ReportProgress): Promise<VectorOutcome>;
    dropErasedCopies(store: Store, packageId: string): Promise<void>;
    /** Erases the vectors that were made from these artifacts, and gives their number. */
    eraseDerived(store: Store, caller: Caller, request: DerivedErasure): Promise<number>;
  }>;
}

/** One installation: its storage, and the little state that its use cases share. */
export interface Store extends Storage {
  /** Random, and part of every seal's origin. */
  id: string;
  now(): string;
  log: LogWriter;
  deployedTrust: readonly KeyTrust[];
  /** The packages of records that this process committed lately, by kind and id. A record never leaves a store. */
  committed: RecentMap<string>;
  vectors: VectorSupport | undefined;
}

export interface StoreOptions {
  /** The clock. It labels records and never orders them. */
  now?: () => Date;
  /** Called after each commit to a package's log. */
  onAppend?: (packageId: string) => void;
  /** Keys that the deployment trusts, beside those in the table. */
  deployedTrust?: readonly KeyTrust[];
  /** Needed wherever vectors are searched or anything is erased. */
  vectors?: VectorSupport;
}

/** Opens a store, giving it an id on first use. */
export async function openStore(
  storage: Storage,
  { now = () => new Date(), onAppend, deployedTrust = [], vectors }: StoreOptions = {},
): Promise<Store> {
  const { table } = storage;
  let item = await table.get(itemKey.store());
  while (!item) {
    const put = jsonItem(itemKey.store(), { format: STORE_FORMAT, id: randomBytes(16).toString("hex") });
    await table.commit([{ put, if: "absent" }]);
    item = await table.get(itemKey.store());
  }
  const { format, id } = itemValue<{ format: number; id: string }>(item);
  if (format !== STORE_FORMAT) {
    throw new ThreadsealError("ERR_UNSUPPORTED_FORMAT", `The store has format ${format}; update Threadseal to open it`);
  }
  const time = (): string => now().toISOString();
  return {
    ...storage,
    id,
    now: time,
    deployedTrust,
    vectors,
    log: new LogWriter(table, time, onAppend),
    committed: new RecentMap(10_000),
  };
}
