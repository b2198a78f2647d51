// A pack, a MAIF file or an AVJ file is not history. It comes in as one revision of its blocks, with the file itself.
import { collect, type Digest, digestOf } from "../../base/bytes.ts";
import { quote, ThreadsealError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { readAll } from "../../base/range-source.ts";
import { BlockNames } from "../../codec/blocks/block-names.ts";
import type { BlockInfo, NewBlock } from "../../codec/container/file.ts";
import { PIECE_BYTES } from "../../codec/container/write-container.ts";
import { Decoder } from "../../codec/decoder.ts";
import { FORMATS, type KnownFile } from "../../codec/formats.ts";
import { judge, untrusted } from "../../codec/history/judge.ts";
import { keysFor } from "../../proof/keys.ts";
import { encodeArtifact, encodeBlobArtifact, mediaType } from "../../records/artifact.ts";
import type { Reference } from "../../records/fields.ts";
import type { Json } from "../../records/json.ts";
import { encodeRevision } from "../../records/revision.ts";
import { isWellFormedTime, toUtc } from "../../records/time.ts";
import { trustedKeys } from "../access/trust.ts";
import { type Caller, mayUse } from "../core/caller.ts";
import type { Store } from "../core/store.ts";
import type { Turn } from "../core/turn.ts";
import type { ImportOptions, ImportPosition } from "./import.ts";
import type { ImportResult } from "./results.ts";
import { importUnsealed, type Unsealed } from "./unsealed.ts";

/** The artifact that keeps what the file says of itself, its signer and its blocks. */
const MANIFEST_SCHEMA = "threadseal.file.v1";
const BYTES = "application/octet-stream";
/** The time of a file that states none. It must be the same at each import. */
const NO_TIME = "1970-01-01T00:00:00.000Z";

export async function importBlocks(
  store: Store,
  caller: Caller,
  file: KnownFile,
  { packageId, trust, allowUntrusted }: ImportOptions & { packageId?: string },
  turn: Turn<ImportPosition>,
): Promise<ImportResult> {
  const checked = await FORMATS[file.format].check(file.source);
  if (packageId === undefined)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      "packageId is required, since the file is not an export and names none",
    );
  if (!mayUse(caller, packageId))
    throw new ThreadsealError("ERR_FORBIDDEN", `You may not write to the package ${quote(packageId)}`);
  const verdict = judge(checked, new Set([...keysFor(packageId, await trustedKeys(store)), ...trust]));
  if (verdict.verdict !== "verified" && !allowUntrusted) throw untrusted(verdict);
  if (verdict.blockCount > LIMITS.references - 2)
    throw new ThreadsealError(
      "ERR_TOO_LARGE",
      `A file of over ${LIMITS.references - 2} blocks does not fit one revision`,
    );

  const records = new Map<string, Unsealed["records"][number]>();
  const artifacts: Reference[] = [];
  function addBlob(role: string, digest: Digest, type: string, bytes: () => Promise<NewBlock["data"]>): void {
    const record = encodeBlobArtifact(packageId as string, { ...digest, mediaType: type });
    records.set(record.id, { record, bytes });
    artifacts.push({ bundleHash: record.id, role });
  }
  const [decoder, names] = [new Decoder(file), new BlockNames()];
  const { provenance: _, ...manifest } = await decoder.manifest();
  const blocks = manifest.blocks.map((block) => {
    const role = names.nameOf(block);
    addBlob(role, block, mediaTypeOf(block), async () => {
      const data = await decoder.checkedData(block);
      return block.size <= PIECE_BYTES ? collect(data) : data;
    });
    return { ...block, role };
  });
  addBlob("@original", await digestOf(readAll(file.source)), BYTES, async () => readAll(file.source));
  // Whether the signer is trusted can change, so that is left to the import's entry.
  const signer = manifest.signer && { ...manifest.signer, trusted: undefined };
  const payload = { ...manifest, signer, blocks } as unknown as Json;
  const described = encodeArtifact({ schema: MANIFEST_SCHEMA, identity: { packageId }, payload });
  records.set(described.id, { record: described });

  const { signedAt = "" } = verdict;
  const time = isWellFormedTime(signedAt) ? toUtc(signedAt, "signedAt", "ERR_INVALID_INPUT") : NO_TIME;
  const signedBy = verdict.signer ? `signed by the key ${verdict.signer.fingerprint}` : "unsigned";
  const revision = encodeRevision({
    packageId,
    artifacts: [...artifacts, { bundleHash: described.id, role: "@manifest" }],
    metadata: {
      author: verdict.agent || "unknown",
      message: `The blocks of a .${file.format} file, ${signedBy}`,
      createdBy: "threadseal-import",
      timestamp: time,
      source: "migration",
    },
  });
  const unsealed = {
    packageId,
    records: [...records.values(), { record: revision }],
    head: revision.id,
    time,
    writer: verdict.signer ? `${file.format}:${verdict.signer.fingerprint}` : file.format,
    trusted: verdict.verdict === "verified",
  };
  return importUnsealed(store, caller, unsealed, turn);
}

function mediaTypeOf({ type, metadata }: BlockInfo): string {
  const guessed =
    type === "text"
      ? "text/plain"
      : /^(?:image|audio|video)$/.test(type) && typeof metadata.format === "string" && `${type}/${metadata.format}`;
  return mediaType.safeParse(metadata.mediaType ?? guessed).data ?? BYTES;
}
