// An AVJ image as typed blocks, and back.
import { fromUtf8 } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import { checkShape, shapeOf } from "../blocks/embeddings.ts";
import type { BlockInfo, NewBlock } from "../container/file.ts";
import type { AvjParts } from "./avj.ts";

export function avjBlocks(parts: AvjParts): (NewBlock & { data: Uint8Array })[] {
  const { width, height, pixels, altText } = parts;
  const embedding = (avj: "textEmbedding" | "imageEmbedding", name: string) =>
    parts[avj].length === 0
      ? []
      : [{ type: "embeddings", metadata: { avj, name, ...shapeOf(1, parts[avj].length / 4) }, data: parts[avj] }];
  return [
    { type: "text", metadata: { avj: "altText", name: "alt.txt" }, data: toUtf8(altText) },
    ...embedding("textEmbedding", "text-embedding.f32"),
    ...embedding("imageEmbedding", "image-embedding.f32"),
    { type: "image", metadata: { avj: "pixels", name: "pixels.rgb", width, height }, data: pixels },
  ];
}

/** Undefined unless the blocks are those of exactly one AVJ image. */
export async function avjFromBlocks(
  blocks: readonly BlockInfo[],
  read: (id: number) => Promise<Uint8Array>,
): Promise<AvjParts | undefined> {
  const byPart = new Map(blocks.map((block) => [block.metadata.avj, block]));
  const [image, alt] = [byPart.get("pixels"), byPart.get("altText")];
  const known = ["pixels", "altText", "textEmbedding", "imageEmbedding"].filter((part) => byPart.has(part));
  if (!image || !alt || known.length !== blocks.length) return undefined;
  const embedding = async (part: string): Promise<Uint8Array> => {
    const block = byPart.get(part);
    if (block) checkShape(block.metadata, block.size, `Block ${block.id}`);
    return block ? read(block.id) : new Uint8Array();
  };
  const altText = fromUtf8(await read(alt.id));
  if (altText === undefined) throw new ThreadsealError("ERR_INVALID_INPUT", `Block ${alt.id} is not UTF-8 text`);
  return {
    width: Number(image.metadata.width),
    height: Number(image.metadata.height),
    altText,
    textEmbedding: await embedding("textEmbedding"),
    imageEmbedding: await embedding("imageEmbedding"),
    pixels: await read(image.id),
  };
}
