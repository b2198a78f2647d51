import { collect } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { GiB, LIMITS } from "../../shared/base/limits.ts";
import { type RangeSource, readAll, readRange } from "../../shared/base/range-source.ts";
import { type AvjInput, type AvjParts, withCaptions, writeAvjParts } from "../../shared/codec/avj/avj.ts";
import { avjBlocks, avjFromBlocks } from "../../shared/codec/avj/avj-blocks.ts";
import type { BlockInfo, NewBlock } from "../../shared/codec/container/file.ts";
import { PIECE_BYTES } from "../../shared/codec/container/write-container.ts";
import { Decoder } from "../../shared/codec/decoder.ts";
import { recognize, START_BYTES } from "../../shared/codec/formats.ts";
import { trustedSet } from "../../shared/codec/history/judge.ts";
import { isJpeg, readJpeg } from "../../shared/images/jpeg.ts";
import { isPng, readPng, writePng } from "../../shared/images/png.ts";
import type { Signer } from "../../shared/proof/keys.ts";
import { blockWriter, type EncoderOptions, extensionOf, save } from "./create-encoder.ts";
import { type DecoderOptions, openPlain, requireIntact, type Source } from "./open-decoder.ts";

const TARGETS = ["tseal", "maif", "avj", "png"] as const;
/** What fits an AVJ file that can be read again. */
const MOST_PIXELS = 268_000_000;

type Captions = Omit<AvjInput, "width" | "height" | "pixels">;

export interface ConvertOptions extends DecoderOptions, Pick<EncoderOptions, "agent" | "encryptTo">, Captions {
  /** Needed to write a `.tseal` or MAIF file from another format. It is called only then. */
  signer?: Signer | (() => Promise<Signer>);
  /** Gives an image's embeddings, where they are not given outright. */
  embed?(image: { png: Uint8Array; altText: string }): Promise<Omit<Captions, "altText">>;
}

function refuse(message: string): ThreadsealError {
  return new ThreadsealError("ERR_INVALID_INPUT", message);
}

/**
 * Converts between `.tseal`, MAIF, AVJ and PNG, and from JPEG. The source is told by its content, and is verified first;
 * the target by its extension. A file that is in the target's format already is copied, and so keeps its signature.
 */
export async function convert(
  source: Source,
  path: string,
  options: ConvertOptions = {},
): Promise<{ from: string; to: string; size: number }> {
  const to = TARGETS.find((target) => target === extensionOf(path));
  if (!to) throw refuse(`${path} must end in one of ${TARGETS.map((target) => `.${target}`).join(", ")}`);
  const file = await openPlain(source, options.identities);
  try {
    const start = await readRange(file, 0, START_BYTES);
    const picture = isPng(start) ? "png" : isJpeg(start) ? "jpeg" : undefined;
    if (picture)
      return { from: picture, to, ...(await writeImage(await readPicture(file), picture, path, to, options)) };
    const decoder = new Decoder(await recognize(file), options.trust && trustedSet(options.trust));
    await requireIntact(decoder);
    await decoder.requireTrust();
    const { format: from } = decoder;
    const { altText, textEmbedding, imageEmbedding, embed } = options;
    const recaptions = [altText, textEmbedding, imageEmbedding, embed].some((given) => given !== undefined);
    if (recaptions || to === "avj" || to === "png")
      return { from, to, ...(await writeImage(await imageIn(decoder), from, path, to, options)) };
    if (from === to) return { from, to, ...(await save(path, readAll(file), options.encryptTo)) };
    const convertedFrom = { format: from, publicKey: (await decoder.security())?.signer.publicKey };
    return { from, to, ...(await writeBlocks(copiesOf(decoder), convertedFrom, path, options)) };
  } finally {
    await file.close();
  }
}

async function readPicture(file: RangeSource): Promise<AvjParts> {
  if (file.size > LIMITS.wholeBytes)
    throw new ThreadsealError("ERR_TOO_LARGE", `An image may hold at most ${LIMITS.wholeBytes / GiB} GiB`);
  const bytes = await readRange(file, 0, file.size);
  return isPng(bytes) ? readPng(bytes, MOST_PIXELS) : readJpeg(bytes, MOST_PIXELS);
}

/** The image of an AVJ file, of one that was converted, or of a pack of just one PNG or JPEG. */
async function imageIn(decoder: Decoder): Promise<AvjParts> {
  const { blockCount } = await decoder.info();
  const blocks: BlockInfo[] = blockCount <= 4 ? (await decoder.manifest()).blocks : [];
  const parts = await avjFromBlocks(blocks, (id) => decoder.read(id));
  if (parts) return parts;
  const only = blockCount === 1 ? await decoder.read(0) : new Uint8Array();
  if (isPng(only) || isJpeg(only)) return readPicture({ size: only.length, read: () => [only] });
  throw refuse("The file does not hold just one image; unpack it, and convert the image that you want");
}

async function writeImage(
  image: AvjParts,
  from: string,
  path: string,
  to: (typeof TARGETS)[number],
  options: ConvertOptions,
): Promise<{ size: number }> {
  const { embed, altText = image.altText } = options;
  const made = await embed?.({ png: writePng(image), altText });
  const { textEmbedding = made?.textEmbedding, imageEmbedding = made?.imageEmbedding } = options;
  const parts = withCaptions(image, { altText, textEmbedding, imageEmbedding });
  if (to === "png") return save(path, [writePng(parts)], options.encryptTo);
  if (to === "avj") return save(path, [writeAvjParts(parts)], options.encryptTo);
  return writeBlocks(avjBlocks(parts), { format: from }, path, options);
}

async function writeBlocks(
  blocks: AsyncIterable<NewBlock> | Iterable<NewBlock>,
  convertedFrom: { format: string; publicKey?: string },
  path: string,
  { signer, agent, encryptTo }: ConvertOptions,
): Promise<{ size: number }> {
  const ready = (typeof signer === "function" ? await signer() : signer) as Signer;
  return blockWriter(path, { signer: ready, agent, encryptTo, convertedFrom })(blocks);
}

async function* copiesOf(decoder: Decoder): AsyncGenerator<NewBlock> {
  for await (const block of decoder.blocks()) {
    const { type, time, version, agent, metadata, size } = block;
    const data = await decoder.checkedData(block);
    yield {
      type,
      time,
      version,
      agent: agent || undefined,
      metadata,
      data: size <= PIECE_BYTES ? await collect(data) : data,
    };
  }
}
