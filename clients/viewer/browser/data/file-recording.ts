// Lists an export quickly, without checking it. The verdict comes from checking.ts, which reads the same bytes.
import { sleep } from "../../../../shared/base/async.ts";
import { type ByteStream, collect } from "../../../../shared/base/bytes.ts";
import { ThreadsealError } from "../../../../shared/base/errors.ts";
import { MiB } from "../../../../shared/base/limits.ts";
import type { BlockInfo, FileReader } from "../../../../shared/codec/container/file.ts";
import { BLOB_SCHEMA, blobInfoOf } from "../../../../shared/records/artifact.ts";
import { contentValue } from "../../../../shared/records/content.ts";
import { evidenceIn } from "./file-evidence.ts";
import type { ArtifactRow, Recording } from "./recording.ts";

/** Artifacts are kept at hand up to this much, and past it are read again when they are shown. */
const KEPT_BYTES = 256 * MiB;

const FIRST_ROWS = 200;

const decoder = new TextDecoder();

export async function blobOf(data: ByteStream): Promise<Blob> {
  const pieces: Blob[] = [];
  for await (const piece of data) pieces.push(new Blob([piece as Uint8Array<ArrayBuffer>]));
  return new Blob(pieces);
}

/** `onStart` gets the first rows of a long history, while the rest is being read. */
export async function readRecording(reader: FileReader, onStart: (recording: Recording) => void): Promise<Recording> {
  const places = new Map<string, { block: number; bytes?: Uint8Array } | "erased">();
  const [blobs, entryBlocks] = [new Map<string, number>(), [] as Uint8Array[]];
  const lists: Pick<Recording, "executions" | "revisions" | "artifacts"> = {
    executions: [],
    revisions: [],
    artifacts: [],
  };
  let [packageId, sealText, keptBytes] = ["", "", 0];
  const bytesOf = (block: number): Promise<Uint8Array> => collect(reader.data(block));
  const textOf = async (block: number): Promise<string> => decoder.decode(await bytesOf(block));

  async function add({ id, sha256, size, metadata: { part, role, id: erased } }: BlockInfo): Promise<void> {
    if (part === "artifact") {
      const bytes = await bytesOf(id);
      keptBytes += size;
      places.set(sha256, { block: id, bytes: keptBytes <= KEPT_BYTES ? bytes : undefined });
      lists.artifacts.push(rowOf(sha256, bytes));
    } else if (part === "execution") lists.executions.push(contentValue("execution", await textOf(id)));
    else if (part === "revision")
      lists.revisions.push({ ...contentValue("revision", await textOf(id)), revisionHash: sha256 });
    else if (part === "blob") blobs.set(sha256, id);
    else if (part === "erased") {
      places.set(String(erased), "erased");
      lists.artifacts.push({ id: String(erased), erased: true });
    } else if (part === "manifest") packageId = String(JSON.parse(await textOf(id)).packageId);
    else if (part === "seal" && role === "exporter") sealText = await textOf(id);
    else if (part === "entries" && sealText) entryBlocks.push(await bytesOf(id));
  }

  const lines = (): string[] => entryBlocks.flatMap((bytes) => decoder.decode(bytes).split("\n").slice(0, -1));
  const absent = (what: string): Error => new ThreadsealError("ERR_NOT_FOUND", `This file does not hold ${what}`);
  async function contentOf(id: string): Promise<string | undefined> {
    const place = places.get(id);
    if (!place) throw absent("the artifact");
    return place === "erased" ? undefined : decoder.decode(place.bytes ?? (await bytesOf(place.block)));
  }
  const readers: Pick<Recording, "artifact" | "blob" | "evidence" | "containing"> = {
    artifact: (id) =>
      contentOf(id).then((content) => (content === undefined ? undefined : contentValue("artifact", content))),
    async blob(_, { sha256 }) {
      const block = blobs.get(sha256);
      if (block === undefined) throw absent("the blob's bytes");
      return blobOf(reader.data(block));
    },
    evidence: evidenceIn(() => ({ lines: lines(), sealText })),
    async containing(text) {
      const [found, wanted] = [new Set<string>(), JSON.stringify(text).slice(1, -1).toLowerCase()];
      // A piece is JSON inside a JSON string, so it is escaped twice.
      const twice = JSON.stringify(wanted).slice(1, -1);
      for (const { id } of lists.artifacts) {
        const content = (await contentOf(id)) ?? "";
        const [start, end] = [
          content.indexOf(',"payload":', content.indexOf(',"payload":') + 1),
          content.lastIndexOf(',"references":['),
        ];
        const payload = content.slice(Math.max(0, start) + 11, end).toLowerCase();
        const names = content.slice(end).match(/[0-9a-f]{64}/g) ?? [];
        if (payload.includes(wanted) || payload.includes(twice) || names.some((piece) => found.has(piece)))
          found.add(id);
      }
      return found;
    },
  };

  let paused: number | undefined;
  for await (const block of reader.blocks()) {
    await add(block);
    if (paused === undefined && lists.executions.length + lists.revisions.length === FIRST_ROWS)
      onStart({ packageId, ...structuredClone(lists), ...readers, branches: new Map(), isComplete: false });
    // The page gets a turn now and then, to draw and to answer.
    else if (paused === undefined || performance.now() - paused < 50) continue;
    await sleep(paused === undefined ? 50 : 0);
    paused = performance.now();
  }
  const moves = lines()
    .filter((line) => line.includes('"kind":"branch"'))
    .map((line) => JSON.parse(line));
  const branches = new Map(moves.filter(({ kind }) => kind === "branch").map(({ id, to }) => [String(id), String(to)]));
  return { packageId, ...lists, ...readers, branches, isComplete: true };
}

/** The schema is a record's last field, so it is found without parsing the payload. */
function rowOf(id: string, bytes: Uint8Array): ArtifactRow {
  const schema = /"schema":"([^"\\]*)"}$/.exec(decoder.decode(bytes.subarray(-100)))?.[1];
  if (schema !== undefined && schema !== BLOB_SCHEMA) return { id, kind: schema, size: bytes.length };
  const bundle = contentValue("artifact", decoder.decode(bytes));
  const blob = blobInfoOf(bundle);
  return { id, kind: blob?.mediaType ?? bundle.schema, size: blob?.size ?? bytes.length };
}
