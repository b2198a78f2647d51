// The migration zip of Shadow Threads 0.1.0: three entries, with each revision travelling as a "carrier" artifact.
import { Uint8ArrayReader, Uint8ArrayWriter, ZipReader, ZipWriter } from "@zip.js/zip.js";
import * as z from "zod";
import { concat, fromUtf8 } from "../../base/bytes.ts";
import { type ErrorCode, messageOf, ThreadsealError } from "../../base/errors.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { toUtf8 } from "../../base/platform.ts";
import { compareText } from "../../base/text.ts";
import { artifactInput, BLOB_SCHEMA, type EncodedArtifact, encodeArtifact } from "../../records/artifact.ts";
import { count, hash, inReferenceOrder, text, validate } from "../../records/fields.ts";
import { canonicalJson, isJsonObject, type Json, parseJson } from "../../records/json.ts";
import { type EncodedRevision, encodeRevision, revisionInput } from "../../records/revision.ts";

export const CARRIER_SCHEMA = "artifact.revision.node.v1";

const NAMES = ["artifacts.jsonl", "manifest.json", "metadata.json"];
const INVALID = "ERR_MIGRATION_INVALID_INPUT";
const CONSTANTS = {
  schema: "migration.package.v1",
  protocol: "shadow-protocol-v1",
  bundleHashAlgo: "sha256",
  revisionHashAlgo: "sha256",
} as const;
const METADATA = {
  exporter: { name: "shadow-threads", version: "0.x" },
  notes: null,
  schema: "migration.package.meta.v1",
  source: "system",
};

const manifestShape = z.object({
  ...Object.fromEntries(Object.entries(CONSTANTS).map(([key, value]) => [key, z.literal(value)])),
  artifactCount: count,
  revisionCount: count,
});

export interface ShadowManifest {
  rootRevisionHash: string;
  /** Carriers included. */
  artifactCount: number;
  revisionCount: number;
}

export interface ShadowHistory {
  /** In a zip that was read, carriers too. */
  artifacts: EncodedArtifact[];
  /** Oldest first. Shadow Threads calls the last one the root. */
  revisions: EncodedRevision[];
}

function refuse(code: ErrorCode, message: string): never {
  throw new ThreadsealError(code, message);
}

/** Gives any complaint about a part's shape the one code that Shadow Threads uses. */
function wellFormed<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    return refuse(INVALID, `${name}: ${messageOf(error)}`);
  }
}

async function unzip(bytes: Uint8Array): Promise<string[]> {
  let room: number = LIMITS.zipBytes;
  try {
    const entries = await new ZipReader(new Uint8ArrayReader(bytes), { useWebWorkers: false }).getEntries();
    if (String(entries.map(({ filename }) => filename).sort()) !== String(NAMES))
      throw new Error(`it must hold exactly ${NAMES.join(", ")}`);
    const texts: string[] = [];
    for (const entry of entries.sort((a, b) => compareText(a.filename, b.filename))) {
      const pieces: Uint8Array[] = [];
      // The sizes that a zip states may lie, so the bytes are counted as they inflate.
      const write = (piece: Uint8Array): void => {
        room -= piece.length;
        if (room < 0) throw new Error(`it inflates past ${LIMITS.zipBytes / MiB} MiB`);
        pieces.push(piece);
      };
      if (!entry.directory) await entry.getData(new WritableStream({ write }), { checkSignature: true });
      texts.push(fromUtf8(concat(pieces))?.replace(/^\uFEFF/, "") ?? refuse(INVALID, `${entry.filename} is not UTF-8`));
    }
    return texts;
  } catch (error) {
    return refuse(INVALID, `The zip is not a Shadow Threads migration: ${messageOf(error)}`);
  }
}

/** A zip may spell its hashes in upper case. */
function lowerHashes(value: Json | undefined): Json | undefined {
  if (Array.isArray(value)) return value.map((each) => lowerHashes(each) ?? null);
  if (!isJsonObject(value)) return value;
  const lower = ([key, inner]: [string, Json]) => {
    if (/Hash$/.test(key) && typeof inner === "string") return [key, inner.toLowerCase()];
    return [
      key,
      ["identity", "references", "artifacts"].includes(key) && typeof inner === "object" ? lowerHashes(inner) : inner,
    ];
  };
  return Object.fromEntries(Object.entries(value).map(lower));
}

function readBundle(line: string): EncodedArtifact {
  const input = validate(artifactInput, lowerHashes(parseJson(line, "it")), "it");
  if (input.schema === BLOB_SCHEMA) throw new Error(`the schema ${BLOB_SCHEMA} is reserved for blobs`);
  return encodeArtifact({ ...input, references: inReferenceOrder(input.references ?? []) });
}

function readCarrier({ value: { identity, payload } }: EncodedArtifact, name: string): EncodedRevision {
  const stated = wellFormed(name, () =>
    validate(revisionInput.extend({ revisionHash: hash }), lowerHashes(payload), "payload"),
  );
  if (stated.packageId !== identity.packageId)
    refuse("ERR_MIGRATION_IDENTITY_MISMATCH", `${name}: its identity and its revision name different packages`);
  const revision = wellFormed(name, () => encodeRevision(stated));
  return revision.id === stated.revisionHash
    ? revision
    : refuse("ERR_MIGRATION_VERIFY_MISMATCH", `${name}: the revision does not match its hash`);
}

/** Checks a zip in the order that Shadow Threads does, and with its codes. A zip is unsigned, so this shows only that it is whole. */
export async function readShadowZip(
  bytes: Uint8Array,
): Promise<ShadowHistory & { manifest: ShadowManifest; entries: { name: string; text: string }[] }> {
  const texts = await unzip(bytes);
  const [lines = "", manifestText = "", metadataText = ""] = texts;
  const stated = wellFormed("manifest.json", () => lowerHashes(parseJson(manifestText, "it")));
  wellFormed("metadata.json", () => parseJson(metadataText, "it"));
  const { artifactCount, revisionCount } = validate(
    manifestShape,
    stated,
    "manifest.json",
    "ERR_MIGRATION_INVALID_MANIFEST",
  ) as Omit<ShadowManifest, "rootRevisionHash">;
  const { rootRevisionHash } = validate(
    z.object({ rootRevisionHash: hash, createdAt: text }),
    stated,
    "manifest.json",
    INVALID,
  );

  const [artifacts, carried] = [new Map<string, EncodedArtifact>(), new Map<string, EncodedRevision>()];
  for (const [i, line] of lines.split("\n").entries()) {
    if (line.trim() === "") continue;
    const name = `artifacts.jsonl line ${i + 1}`;
    const artifact = wellFormed(name, () => readBundle(line));
    if (artifacts.has(artifact.id)) refuse("ERR_MIGRATION_VERIFY_MISMATCH", `${name} repeats an artifact`);
    artifacts.set(artifact.id, artifact);
    const revision = artifact.value.schema === CARRIER_SCHEMA && readCarrier(artifact, name);
    if (revision) carried.set(revision.id, revision);
  }

  const incomplete = (cause: string): never => refuse("ERR_MIGRATION_CLOSURE_INCOMPLETE", `The zip ${cause}`);
  for (const { value } of artifacts.values())
    for (const { bundleHash } of value.references)
      if (!artifacts.has(bundleHash)) incomplete(`lacks the artifact ${bundleHash}`);
  const revisions: EncodedRevision[] = [];
  for (let next: string | null = rootRevisionHash; next; ) {
    const revision: EncodedRevision = carried.get(next) ?? incomplete(`lacks the revision ${next}`);
    if (revision.packageId !== (revisions[0] ?? revision).packageId)
      refuse("ERR_MIGRATION_IDENTITY_MISMATCH", `The revision ${next} is in another package than its child`);
    for (const { bundleHash } of revision.value.artifacts)
      if (artifacts.get(bundleHash)?.packageId !== revision.packageId) incomplete(`lacks the artifact ${bundleHash}`);
    revisions.push(revision);
    next = revision.value.parentRevisionHash;
  }
  if (revisions.length !== carried.size) incomplete("holds revisions that are not ancestors of its root");
  if (artifactCount !== artifacts.size || revisionCount !== revisions.length)
    refuse("ERR_MIGRATION_VERIFY_MISMATCH", "The manifest's counts do not match the zip");
  return {
    manifest: { rootRevisionHash, artifactCount, revisionCount },
    artifacts: [...artifacts.values()],
    revisions: revisions.reverse(),
    entries: NAMES.map((name, i) => ({ name, text: String(texts[i]) })),
  };
}

export async function writeShadowZip({
  artifacts,
  revisions,
}: ShadowHistory): Promise<{ manifest: ShadowManifest; bytes: Uint8Array }> {
  const carriers = revisions.map(({ id, packageId, value }) =>
    encodeArtifact({
      schema: CARRIER_SCHEMA,
      identity: { packageId },
      payload: { revisionHash: id, ...value } as Json,
    }),
  );
  const all = [...artifacts, ...carriers].sort((a, b) => compareText(a.id, b.id));
  const root = revisions.at(-1);
  const manifest = { rootRevisionHash: String(root?.id), artifactCount: all.length, revisionCount: revisions.length };
  const texts = [
    all.map(({ value }) => `${canonicalJson(value)}\n`).join(""),
    canonicalJson({ ...CONSTANTS, ...manifest, createdAt: root?.value.metadata.timestamp }),
    canonicalJson(METADATA),
  ];
  const writer = new ZipWriter(new Uint8ArrayWriter(), { useWebWorkers: false });
  for (const [i, name] of NAMES.entries())
    await writer.add(name, new Uint8ArrayReader(new Uint8Array(toUtf8(texts[i] ?? ""))));
  return { manifest, bytes: await writer.close() };
}
