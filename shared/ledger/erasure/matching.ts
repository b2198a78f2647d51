// Finds a text in all that a package holds. It runs in requests and never in a job, since a job's request is stored.
import { collect } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { KiB, MiB } from "../../base/limits.ts";
import { sha256Hex } from "../../base/platform.ts";
import { PIECE_LIST_SCHEMA, storedRequest, storedResponse } from "../../calls/call.ts";
import { listOf, textOf } from "../../calls/dialect.ts";
import { at } from "../../calls/events.ts";
import { type ArtifactLookup, bytesOfBody, joinBody } from "../../calls/join-pieces.ts";
import { namesItsPackage } from "../../codec/formats.ts";
import { type Bundle, blobInfoOf, encodeBlobArtifact } from "../../records/artifact.ts";
import { type Entry, parseEntry } from "../../records/entry.ts";
import { formatJson } from "../../records/format-json.ts";
import { COLLECTION_SCHEMA, SEGMENT_SCHEMA, VECTORS_MEDIA_TYPE } from "../../records/vectors.ts";
import { PARTS_PREFIX } from "../../storage/blobs.ts";
import { type Excerpt, readExcerpt } from "../core/excerpts.ts";
import { blobKey, itemKey, itemValue } from "../core/layout.ts";
import { logSize, noPackage } from "../core/log-reader.ts";
import { decodeCursor, encodeCursor } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import { PackageReader } from "../runs/package-reader.ts";
import { type ReadRecord, readStretches } from "./log-records.ts";
import { isOrphan } from "./orphans.ts";
import type { TextMatches } from "./results.ts";
import { finderOf, type Holds, readingsOf, streamedTexts } from "./spellings.ts";

const PAGE_MS = 8000;
const PAGE_MATCHES = 200;
const READ_BYTES = 4 * MiB;
/** Room for the longest text in its longest spelling. */
const OVERLAP = 16 * KiB;

/** The artifacts that hold a text: this one, or two pieces of it that the text lies across. */
export async function holdersIn(id: string, bundle: Bundle, holds: Holds, lookUp: ArtifactLookup): Promise<string[]> {
  const { schema, payload, references } = bundle;
  const own = blobInfoOf(bundle)?.mediaType ?? (typeof payload === "string" ? payload : formatJson(payload ?? null));
  const labels = schema.startsWith("threadseal.")
    ? []
    : [schema, bundle.identity.revisionId ?? "", ...references.map(({ role }) => role)];
  if ([own, ...labels].some(holds)) return [id];
  const [request, response] = [storedRequest.safeParse(payload).data, storedResponse.safeParse(payload).data];
  const message = response ?? (request?.encoding ? request : undefined);
  if (message) {
    const bytes = bytesOfBody((await joinBody(message, bundle, lookUp)).text, message);
    return [...readingsOf(bytes).texts, ...streamedTexts(bytes, message.headers["content-type"])].some(holds)
      ? [id]
      : [];
  }
  const isSliced = schema === PIECE_LIST_SCHEMA ? own === "" : references.length > 1 && /[[,]\d+,\d+[\],]/.test(own);
  async function edge(hash: string, side: 0 | -1): Promise<{ hash: string; text: string }> {
    const piece = await lookUp(hash);
    const inner = piece?.schema === PIECE_LIST_SCHEMA ? piece.references.at(side) : undefined;
    const text = textOf(piece?.payload);
    return inner
      ? edge(inner.bundleHash, side)
      : { hash, text: side === 0 ? text.slice(0, OVERLAP) : text.slice(-OVERLAP) };
  }
  const found: string[] = [];
  for (let i = 1; isSliced && i < references.length; i++) {
    const [left, right] = [
      await edge(String(references[i - 1]?.bundleHash), -1),
      await edge(String(references[i]?.bundleHash), 0),
    ];
    if (holds(left.text + right.text) && !holds(left.text) && !holds(right.text)) found.push(left.hash, right.hash);
  }
  return found;
}

function lastingIn(record: ReadRecord): Record<string, unknown> {
  if (record.kind === "artifact" || !record.value) return {};
  const roles = (...lists: { role: string }[][]): string[] => lists.flat().map(({ role }) => role);
  if (record.kind === "revision") {
    const { message, author, createdBy, tags } = record.value.metadata;
    return { message, author, createdBy, tags, roles: roles(record.value.artifacts) };
  }
  const { provider, model, parameters, inputArtifacts, outputArtifacts } = record.value;
  return { provider, model, parameters, roles: roles(inputArtifacts, outputArtifacts) };
}

function wordsOf(entry: Entry | undefined): Record<string, unknown> {
  return {
    writer: entry?.writer,
    name: entry?.kind === "branch" ? entry.id : undefined,
    reason: entry && "reason" in entry ? entry.reason : undefined,
  };
}

function isCompressedHistory(start: Uint8Array): boolean {
  try {
    return namesItsPackage(start);
  } catch {
    // It begins as a container does, and was cut off or damaged.
    return true;
  }
}

class Search {
  readonly found: Omit<TextMatches, "nextCursor"> = {
    artifacts: [],
    bytes: [],
    leftovers: [],
    vectors: [],
    cannotErase: [],
    notText: 0,
  };
  readonly #store: Store;
  readonly #packageId: string;
  readonly #holds: Holds;
  readonly #deadline = Date.now() + PAGE_MS;

  constructor(store: Store, packageId: string, holds: Holds) {
    this.#store = store;
    this.#packageId = packageId;
    this.#holds = holds;
  }

  get #isFull(): boolean {
    const { notText: _, ...lists } = this.found;
    return Date.now() > this.#deadline || Object.values(lists).flat().length >= PAGE_MATCHES;
  }

  #checkLasting(kind: string, id: string, fields: Record<string, unknown>): void {
    for (const [field, value] of Object.entries(fields))
      if (value !== undefined && this.#holds(typeof value === "string" ? value : formatJson(value)))
        this.found.cannotErase.push({ kind, id, field });
  }

  /** Gives the index at which to go on, if the page is full before the log's end. */
  async inLog(start: number, size: number): Promise<number | undefined> {
    if (start === 0) this.#checkLasting("package", "name", { name: this.#packageId });
    const writers = new Set<string>();
    for await (const { next, entries, records } of readStretches(this.#store, this.#packageId, start, size)) {
      const { lookUp } = new PackageReader(this.#store, this.#packageId, size);
      for await (const record of records) {
        this.#checkLasting(record.kind, record.id, lastingIn(record));
        if (record.kind === "artifact" && record.value) await this.#inArtifact(record.id, record.value, lookUp);
      }
      for (const { index, entry } of entries) {
        // A writer stands in every entry that it wrote, and is named once.
        this.#checkLasting("entry", String(index), {
          ...wordsOf(entry),
          ...(writers.has(entry.writer) && { writer: undefined }),
        });
        writers.add(entry.writer);
        if (entry.kind === "import") await this.#inImportedLog(index);
      }
      if (this.#isFull && next < size) return next;
    }
    return undefined;
  }

  async #inArtifact(id: string, bundle: Bundle, lookUp: ArtifactLookup): Promise<void> {
    const { schema, payload } = bundle;
    if (schema === COLLECTION_SCHEMA) return this.#checkLasting("collection", id, { settings: payload });
    if (schema !== SEGMENT_SCHEMA)
      return void this.found.artifacts.push(...(await holdersIn(id, bundle, this.#holds, lookUp)));
    for (const row of listOf(at(payload, "rows")))
      if (this.#holds(formatJson([at(row, "id"), at(row, "metadata")])))
        this.found.vectors.push({
          collection: textOf(at(payload, "collection")),
          idHash: sha256Hex(textOf(at(row, "id"))),
        });
  }

  async #inImportedLog(index: number): Promise<void> {
    const [item, words] = [await this.#store.table.get(itemKey.excerpt(this.#packageId, index)), new Set<unknown>()];
    for await (const lines of item ? readExcerpt(this.#store, this.#packageId, itemValue<Excerpt>(item)) : [])
      for (const line of lines)
        if (!line.startsWith("[")) for (const word of Object.values(wordsOf(parseEntry(line)))) words.add(word);
    this.#checkLasting("entry", String(index), { "imported log": [...words] });
  }
  async #areVectors(sha256: string, size: number): Promise<boolean> {
    const { id } = encodeBlobArtifact(this.#packageId, { sha256, size, mediaType: VECTORS_MEDIA_TYPE });
    return (await this.#store.table.get(itemKey.record("artifact", id, this.#packageId))) !== undefined;
  }

  /** Gives the folder, and the key and offset, at which to go on. */
  async inBlobs(firstFolder: number, firstKey: string, firstOffset: number): Promise<string | undefined> {
    const [{ blobs }, packageId] = [this.#store, this.#packageId];
    const folders = [
      blobKey.bytes(packageId, ""),
      blobKey.largeRecord(packageId, ""),
      blobKey.upload(""),
      PARTS_PREFIX,
    ];
    for (const [folder, prefix] of [...folders.entries()].slice(firstFolder)) {
      const from = folder === firstFolder ? firstKey : "";
      for await (const { key, size } of blobs.list(prefix, prefix + from.slice(0, -1))) {
        const name = key.slice(prefix.length);
        // Large records that are in the log have been searched with it.
        if (name < from || (folder === 1 && !(await isOrphan(this.#store, packageId, name)))) continue;
        for (let offset = name === from ? firstOffset : 0; offset < size; offset += READ_BYTES) {
          if (this.#isFull) return `${folder} ${name} ${offset}`;
          const bytes = await collect(
            (await blobs.get(key, { start: offset, end: Math.min(size, offset + READ_BYTES + OVERLAP) })) ?? [],
          );
          const { texts, isText } = readingsOf(bytes);
          if (folder === 0 && (await this.#areVectors(name, size))) break;
          // An export is compressed, so a staged one cannot be searched, and is taken to hold the text.
          const isExport = folder > 1 && offset === 0 && isCompressedHistory(bytes);
          if (isExport || texts.some(this.#holds)) {
            if (folder === 0) this.found.bytes.push(name);
            else this.found.leftovers.push(folder === 1 ? `records/${name}` : key);
            break;
          }
          if (offset === 0 && folder === 0 && !isText) this.found.notText += 1;
        }
      }
    }
    return undefined;
  }
}

export async function findText(
  store: Store,
  { packageId, text, cursor }: { packageId: string; text: string; cursor?: string },
): Promise<TextMatches> {
  if (text.trim().length < 2) throw new ThreadsealError("ERR_INVALID_INPUT", "text must have at least two characters");
  const size = await logSize(store.table, packageId);
  if (size === 0) throw noPackage(packageId);
  const search = new Search(store, packageId, finderOf(text));
  const [place = "0", key, offset] =
    decodeCursor(cursor, /^(?:\d{1,15}|[0-3] [\w.-]{1,255} \d{1,15})$/)?.split(" ") ?? [];
  const next =
    key === undefined
      ? ((await search.inLog(Number(place), size)) ?? (await search.inBlobs(0, "", 0)))
      : await search.inBlobs(Number(place), key, Number(offset));
  return { ...search.found, nextCursor: next === undefined ? null : encodeCursor(String(next)) };
}
