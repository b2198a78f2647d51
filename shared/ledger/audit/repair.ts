import { slices } from "../../base/async.ts";
import { expectSha256 } from "../../base/bytes.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { damaged } from "../../codec/container/file.ts";
import { readContainer } from "../../codec/history/read-history.ts";
import { blobInfoOf } from "../../records/artifact.ts";
import type { EncodedRecord } from "../../records/content.ts";
import { type CheckedRecord, checkLogged, type LoggedRecord, loggedRecords } from "../core/check-against-log.ts";
import { recordItems, storeBlobs } from "../core/commit.ts";
import { blobKey } from "../core/layout.ts";
import { entryOf, logSize, readLog } from "../core/log-reader.ts";
import { readAhead } from "../core/read-ahead.ts";
import type { Store } from "../core/store.ts";
import type { RecordHeader } from "../core/stored-records.ts";
import { bytesWereErased } from "../erasure/erasure.ts";
import type { PinnedFile } from "../import/import.ts";
import { blobFault } from "../reading/artifacts.ts";
import { SealedTree } from "../sealing/sealed-tree.ts";
import { lastSeal } from "../sealing/sealing.ts";
import type { RepairResult } from "./results.ts";

/**
 * Restores a package's damaged records and blobs from a container. The store's own log says what each
 * must hash to, so the container's signer need not be trusted. The log itself is never rewritten.
 */
export async function repair(store: Store, packageId: string, file: PinnedFile): Promise<RepairResult> {
  const { history } = await readContainer(await file.read());
  if (history?.packageId !== packageId)
    throw new ThreadsealError("ERR_INVALID_INPUT", `The file is not an export of ${quote(packageId)}`);
  const returns = new Map<string, RecordHeader["restored"]>();
  const broken = await findBroken(store, packageId, returns);
  const [restored, neededBytes] = [[] as [LoggedRecord, EncodedRecord][], new Set<string>()];
  const bytesOf = (record: EncodedRecord): string | undefined =>
    record.kind === "artifact" ? blobInfoOf(record.value)?.sha256 : undefined;

  async function restore({ index, entry }: LoggedRecord, record: EncodedRecord): Promise<void> {
    await storeBlobs(store, { record });
    const restored = record.kind === "artifact" ? returns.get(record.id) : undefined;
    await store.table.commit(
      recordItems(record, index, entry.time, entry.localId, { restored }).map((put) => ({ put })),
    );
  }

  let repaired = 0;
  await readContainer(await file.read(), {
    async record(record) {
      const [logged, sha256] = [broken.get(record.kind + record.id), bytesOf(record)];
      if (logged?.entry.digest !== record.digest || (sha256 && (await bytesWereErased(store, packageId, sha256))))
        return;
      repaired += 1;
      if (!sha256) return restore(logged, record);
      neededBytes.add(sha256);
      restored.push([logged, record]);
    },
  });
  // A blob's bytes may stand before the damaged artifact that names them, so they take a pass of their own.
  if (neededBytes.size > 0) {
    await readContainer(await file.read(), {
      async blob({ sha256 }, data) {
        if (neededBytes.has(sha256))
          await store.blobs.put(
            blobKey.bytes(packageId, sha256),
            expectSha256(data, sha256, () => damaged("The file changed")),
          );
      },
    });
  }
  for (const [logged, record] of restored) await restore(logged, record);
  return { packageId, repaired, unrepaired: broken.size - repaired };
}

/** The records that miss their entries, leaving out those that were erased. Throws unless those entries match the seal. `returns` gets what was stored again. */
async function findBroken(
  store: Store,
  packageId: string,
  returns: Map<string, RecordHeader["restored"]>,
): Promise<Map<string, LoggedRecord>> {
  const [broken, erased] = [new Map<string, LoggedRecord>(), new Set<string>()];
  for await (const lines of readLog(store.table, packageId, 0, await logSize(store.table, packageId))) {
    for (const slice of slices(loggedRecords(packageId, lines), 500)) {
      const blobIn = (checked: CheckedRecord) => (checked.fault === undefined ? checked.blob : undefined);
      const withFaults = readAhead(
        checkLogged(store, packageId, slice),
        async (checked) => {
          const [{ index, entry }, blob] = [checked, blobIn(checked)];
          return { index, entry, fault: checked.fault ?? (blob && (await blobFault(store, packageId, blob))) };
        },
        (checked) => blobIn(checked)?.size,
      );
      for await (const { fault, ...logged } of withFaults)
        if (fault) broken.set(logged.entry.kind + logged.entry.id, logged);
    }
    for (const { index, entry } of lines.map((line) => ({ ...line, entry: entryOf(packageId, line) })))
      if (entry?.kind === "erasure") erased.add(entry.id);
      else if (entry?.kind === "restored" && erased.delete(entry.id))
        returns.set(entry.id, { index, time: entry.time });
  }
  for (const id of erased) broken.delete(`artifact${id}`);
  const seal = (await lastSeal(store, packageId))?.seal;
  const sealed = [...broken.values()].map(({ index }) => index).filter((index) => index < (seal?.size ?? 0));
  if (seal) for (const slice of slices(sealed, 500)) await new SealedTree(store, packageId, seal).provenLines(slice);
  return broken;
}
