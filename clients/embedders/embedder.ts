import { quote, ThreadsealError } from "../../shared/base/errors.ts";

/** Turns texts, and perhaps images, into vectors of one space. */
export interface Embedder {
  /** Collections keep this name, and refuse vectors of another. */
  readonly model: string;
  /** One vector for each text, in order. */
  embedTexts(texts: string[]): Promise<ArrayLike<number>[]>;
  /** Takes a PNG or JPEG file's bytes. */
  embedImage?(image: Uint8Array): Promise<ArrayLike<number>>;
}

export async function embedTexts(embedder: Embedder, texts: string[]): Promise<ArrayLike<number>[]> {
  const vectors = await embedder.embedTexts(texts);
  if (vectors.length === texts.length) return vectors;
  throw new ThreadsealError("ERR_UNAVAILABLE", `The embedder gave ${vectors.length} vectors for ${texts.length} texts`);
}

export async function embedImage(embedder: Embedder, image: Uint8Array): Promise<ArrayLike<number>> {
  if (embedder.embedImage) return embedder.embedImage(image);
  throw new ThreadsealError(
    "ERR_INVALID_INPUT",
    `${quote(embedder.model)} embeds only text; for images, use the embedder clip:MODEL or bedrock`,
  );
}
