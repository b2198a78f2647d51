// A few vectors travel in the request. More go through a temporary file and an upload, so that memory stays flat.
import { open } from "node:fs/promises";
import { join } from "node:path";
import type { RouteInput } from "../../functions/routes.ts";
import { slices } from "../../shared/base/async.ts";
import { MiB } from "../../shared/base/limits.ts";
import { toBase64, toUtf8 } from "../../shared/base/platform.ts";
import { vectorBytes } from "../../shared/codec/blocks/embeddings.ts";
import { Canonical, canonicalJson, isJsonObject } from "../../shared/records/json.ts";
import type { AddVectorsResult, VectorMetadata } from "../../shared/records/vectors.ts";
import { inScratchFolder, writeBehind } from "../../shared/storage/local/durable-files.ts";
import { at, invalid, placeOf } from "../../shared/vectors/values.ts";
import { type Embedder, embedTexts } from "../embedders/embedder.ts";
import type { Api, ProgressOptions } from "./api.ts";
import { fileError } from "./content.ts";

/** Under Lambda's 6 MB even if every byte needs escaping. */
const INLINE_BYTES = 2.5 * MiB;
const EMBED_BATCH = 32;
/** A model pads a batch to its longest text, so this many are sorted by length first. */
const SORTED_TOGETHER = 1024;

type Inputs = Iterable<VectorInput> | AsyncIterable<VectorInput>;
type Placed = { input: VectorInput & { line?: number }; place: string };

export async function sendVectors(
  api: Api,
  target: Omit<RouteInput<"addVectors">, "vectors">,
  inputs: Inputs,
  embedder: () => Promise<Embedder>,
  progress: ProgressOptions,
): Promise<AddVectorsResult> {
  const [lines, first] = [linesOf(inputs, embedder, progress), [] as string[]];
  for (let bytes = 0; bytes <= INLINE_BYTES; ) {
    const { done, value } = await lines.next();
    if (done) return api.call("addVectors", { ...target, vectors: first.map((line) => new Canonical(line)) });
    first.push(value);
    bytes += Buffer.byteLength(value);
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    yield toUtf8(`${first.join("\n")}\n`);
    for await (const line of lines) yield toUtf8(`${line}\n`);
  }
  const uploadId = await inScratchFolder(async (folder) => {
    const path = join(folder, "vectors.jsonl");
    const file = await open(path, "wx");
    await writeBehind(file, all(), false)
      .catch((error: unknown) => Promise.reject(fileError(error, "write", path)))
      .finally(() => file.close());
    return api.upload({ path }, progress);
  });
  const job = await api.call("addUploadedVectors", { ...target, uploadId });
  return (await api.finish<AddVectorsResult>(job, progress)).result;
}

/** Each input as the API takes it, in order, with texts embedded a batch at a time. */
async function* linesOf(
  inputs: Inputs,
  embedder: () => Promise<Embedder>,
  { onProgress }: ProgressOptions,
): AsyncGenerator<string, void> {
  if (!(Symbol.iterator in Object(inputs) || Symbol.asyncIterator in Object(inputs)))
    throw invalid("vectors must be a list, or an iterable");
  let [waiting, position, done] = [[] as Placed[], 0, 0];
  async function embedded(): Promise<string[]> {
    const [batch, chosen] = [waiting, await embedder()];
    const lengthOf = ({ input }: Placed): number => String(input.text).length;
    const bare = batch.filter(({ input }) => input.vector == null).sort((a, b) => lengthOf(a) - lengthOf(b));
    for (const some of slices(bare, EMBED_BATCH)) {
      const vectors = await embedTexts(
        chosen,
        some.map(({ input }) => String(input.text)),
      );
      for (const [i, each] of some.entries()) each.input = { ...each.input, vector: vectors[i], model: chosen.model };
      done += some.length;
      onProgress?.({ phase: "Embedding", done, unit: "entries" });
    }
    waiting = [];
    return batch.map(lineOf);
  }
  for await (const input of inputs) {
    const placed = { input, place: placeOf((input as Placed["input"] | null)?.line, position++) };
    at(placed.place, () => check(input));
    if (input.vector != null && waiting.length === 0) yield lineOf(placed);
    else if (waiting.push(placed) === SORTED_TOGETHER) yield* await embedded();
  }
  if (waiting.length > 0) yield* await embedded();
}

function check(input: VectorInput): void {
  if (typeof input !== "object" || input === null) throw invalid("it must be an object");
  const { vector, text, metadata } = input;
  if (metadata != null && !isJsonObject(metadata)) throw invalid("metadata must be a JSON object");
  if (text != null && typeof text !== "string") throw invalid("text must be a text");
  if (text != null && (metadata?.text ?? text) !== text) throw invalid("text and metadata.text differ; keep one");
  if (vector == null && !text?.trim()) throw invalid("it needs a vector, or a text to embed");
}

function lineOf({ input: { text, vector, metadata, id, ...rest }, place }: Placed): string {
  return at(place, () =>
    canonicalJson({
      ...rest,
      id: typeof id === "bigint" || Number.isInteger(id) ? String(id) : id,
      vector: toBase64(vectorBytes(vector ?? [], "vector")),
      metadata: text == null ? metadata : { ...metadata, text },
    }),
  );
}

export interface VectorInput {
  /** An integer is taken as its digits. */
  id: string | number;
  vector?: ArrayLike<number>;
  /** Kept as `metadata.text`, and embedded if there is no `vector`. */
  text?: string;
  metadata?: VectorMetadata;
  /** The hash of the artifact that was embedded. */
  source?: string;
  model?: string;
}
