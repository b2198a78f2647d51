import { generateKeyPairSync, sign } from "node:crypto";
import { slices } from "../../base/async.ts";
import { type ByteStream, collect, counted } from "../../base/bytes.ts";
import { defined, quote, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { sha256Hex } from "../../base/platform.ts";
import { compareText } from "../../base/text.ts";
import { entriesBlock, manifestBlock, recordBlock, sealBlock, sealLine } from "../../codec/history-parts.ts";
import { readShadowZip } from "../../codec/shadow-zip.ts";
import { writeContainer } from "../../codec/write-container.ts";
import { keyFromSpki, type Signer } from "../../proof/keys.ts";
import { GrowingTree, leafHash } from "../../proof/merkle.ts";
import { originOf, signSeal } from "../../proof/seal.ts";
import type { EncodedRecord } from "../../records/content.ts";
import { formatEntry } from "../../records/entry.ts";
import { type Caller, mayUse } from "../caller.ts";
import { importContainer } from "../import/import.ts";
import type { ImportResult, ReportProgress } from "../results.ts";
import type { Store } from "../store.ts";

type Zip = Awaited<ReturnType<typeof readShadowZip>>;

export async function openZip(caller: Caller, file: ByteStream): Promise<Zip> {
  const limited = counted(file, (size) => {
    if (size > LIMITS.zipBytes)
      throw new ThreadsealError("ERR_TOO_LARGE", `A zip holds at most ${LIMITS.zipBytes / MiB} MiB`);
  });
  const zip = await readShadowZip(await collect(limited));
  const foreign = zip.artifacts.find(({ packageId }) => !mayUse(caller, packageId));
  if (foreign) throw new ThreadsealError("ERR_FORBIDDEN", `You may not use the package ${quote(foreign.packageId)}`);
  return zip;
}

/**
 * A zip is unsigned, and storing it must not make it look sealed from the start. So each of its packages
 * is sealed under a key that is made for the purpose and thrown away, and then imported as untrusted.
 * Returns the result for the package of the zip's revisions.
 */
export async function importZip(
  store: Store,
  caller: Caller,
  { artifacts, revisions }: Zip,
  report: ReportProgress,
): Promise<ImportResult> {
  const root = defined(revisions.at(-1));
  const records = [...artifacts.toSorted((a, b) => compareText(a.id, b.id)), ...revisions];
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const signer: Signer = {
    publicKey: defined(keyFromSpki(publicKey.export({ format: "der", type: "spki" }))),
    sign: async (message) => sign(null, message, privateKey),
  };
  const results = new Map<string, ImportResult>();
  for (const packageId of new Set(records.map((record) => record.packageId))) {
    const bytes = await asExport(
      packageId,
      records.filter((record) => record.packageId === packageId),
      root.value.metadata.timestamp,
      signer,
    );
    const file = { size: bytes.length, read: async () => [bytes] };
    results.set(packageId, await importContainer(store, caller, file, { trust: [], allowUntrusted: true }, report));
  }
  return defined(results.get(root.packageId));
}

/** The log and its origin follow from the content alone, so that importing the same zip again changes nothing. */
async function asExport(
  packageId: string,
  records: readonly EncodedRecord[],
  time: string,
  signer: Signer,
): Promise<Uint8Array> {
  const lines = records.map(({ kind, id, digest }) => formatEntry({ kind, id, digest }, time, "shadow-threads-zip"));
  const tree = new GrowingTree();
  for (const line of lines) tree.append(leafHash(line));
  const seal = await signSeal(originOf(sha256Hex(tree.root()).slice(0, 32), packageId), tree.size, tree.root(), signer);
  const blocks = [
    manifestBlock(packageId, "whole"),
    sealBlock(sealLine(seal), "exporter"),
    ...[...slices(lines, 2048)].map(entriesBlock),
    ...records.map(({ kind, content }) => recordBlock(kind, content, time)),
  ];
  return collect(writeContainer(blocks, { kind: "export", signer, time }));
}
