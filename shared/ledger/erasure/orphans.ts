// A blob is written before the record that names it, so a writer that is killed in between leaves one behind.
import { collect } from "../../base/bytes.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import { blobKey } from "../core/layout.ts";
import { logSize } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { findRecords } from "../core/stored-records.ts";
import { readStretches } from "./log-records.ts";

/** Whether no record has this large content. An execution goes by the id with which its content begins. */
export async function isOrphan(store: Store, packageId: string, digest: string): Promise<boolean> {
  const start = await store.blobs.get(blobKey.largeRecord(packageId, digest), { start: 0, end: 64 });
  const executionId =
    start && /^\{"executionId":"([\da-f-]{36})"/.exec(Buffer.from(await collect(start)).toString())?.[1];
  const wanted = executionId
    ? [{ kind: "execution" as const, id: executionId }]
    : (["artifact", "revision"] as const).map((kind) => ({ kind, id: digest }));
  const found = await findRecords<"artifact" | "revision" | "execution">(store, packageId, wanted, { bodies: false });
  return !found.some((record) => record && !record.erased && record.digest === digest);
}

/** The keys of a package's blobs that no record names. They are listed first, so a write that is under way has time to commit. */
export async function orphansOf(store: Store, packageId: string): Promise<string[]> {
  const keys = new Set<string>();
  for (const prefix of [blobKey.bytes(packageId, ""), blobKey.largeRecord(packageId, "")])
    for await (const { key } of store.blobs.list(prefix)) keys.add(key);
  for (
    let [start, end] = [0, await logSize(store.table, packageId)];
    start < end && keys.size > 0;
    [start, end] = [end, await logSize(store.table, packageId)]
  ) {
    for await (const { records } of readStretches(store, packageId, start, end)) {
      for await (const record of records) {
        if (!record.value) continue;
        keys.delete(blobKey.largeRecord(packageId, record.digest));
        if (record.kind === "artifact") keys.delete(blobKey.bytes(packageId, blobInfoOf(record.value)?.sha256 ?? ""));
      }
    }
  }
  return [...keys];
}
