// AVJ: one RGB image, its alt text and two embeddings, unsigned. docs/reference/other-formats.md has the layouts. Integers are little-endian.
import { concat, dataView, fromUtf8 } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import { type Vector, vectorBytes, vectorIn } from "../blocks/embeddings.ts";
import { damaged, unsupported } from "../container/file.ts";

const MAGIC = "AVJ1";
const MODE = "RGB";
const MOST_ALT_BYTES = 0xffff;

export interface AvjImage {
  width: number;
  height: number;
  /** Rows from the top left, as red, green and blue bytes. */
  pixels: Uint8Array;
  altText: string;
  /** Empty where the file has none. */
  textEmbedding: Float32Array;
  imageEmbedding: Float32Array;
}

export interface AvjInput extends Pick<AvjImage, "width" | "height" | "pixels"> {
  altText?: string;
  textEmbedding?: Vector;
  imageEmbedding?: Vector;
}

/** An image with its embeddings as stored, so that copying them changes no bit. */
export interface AvjParts extends Omit<AvjImage, "textEmbedding" | "imageEmbedding"> {
  textEmbedding: Uint8Array;
  imageEmbedding: Uint8Array;
}

/** Where a layout keeps each field, as an offset and a size. */
type Field = [offset: number, size: 1 | 2 | 4];
interface Layout {
  length: number;
  version: Field;
  width: Field;
  height: Field;
  channels: Field;
  alt: Field;
  mode?: Field;
  text?: Field;
  image?: Field;
}

const EARLY = {
  version: [4, 2],
  height: [6, 4],
  width: [10, 4],
  channels: [14, 1],
  alt: [15, 2],
  mode: [17, 1],
} satisfies Partial<Layout>;
const AUTHORS = { ...EARLY, length: 26, text: [18, 4], image: [22, 4] } satisfies Layout;

function articles(versionSize: 1 | 2): Layout {
  const at = (offset: number, size: Field[1] = 4): Field => [offset + versionSize, size];
  const sizes = { alt: at(13), text: at(17), image: at(21) };
  return {
    length: 25 + versionSize,
    version: [4, versionSize],
    width: at(4),
    height: at(8),
    channels: at(12, 1),
    ...sizes,
  };
}

/** They share their magic and version, so the first that accounts for every byte is taken. */
const LAYOUTS: Layout[] = [AUTHORS, { ...EARLY, length: 18 }, articles(2), articles(1)];

export function isAvj(start: Uint8Array): boolean {
  return fromUtf8(start.subarray(0, 4)) === MAGIC;
}

function readAs(layout: Layout, bytes: Uint8Array): AvjParts | undefined {
  const read = ([offset, size]: Field | [number, 0] = [0, 0]): number =>
    bytes.subarray(offset, offset + size).reduceRight((value, byte) => value * 256 + byte, 0);
  const [width, height] = [read(layout.width), read(layout.height)];
  const sizes = [read(layout.alt), read(layout.mode), read(layout.text), read(layout.image), width * height * 3];
  if (read(layout.channels) !== 3 || sizes.reduce((sum, size) => sum + size, layout.length) !== bytes.length)
    return undefined;
  let end = layout.length;
  const [alt, mode, textEmbedding, imageEmbedding, pixels] = sizes.map((size) => {
    end += size;
    return bytes.subarray(end - size, end);
  }) as [Uint8Array, Uint8Array, Uint8Array, Uint8Array, Uint8Array];
  if ((layout.mode && fromUtf8(mode) !== MODE) || textEmbedding.length % 4 || imageEmbedding.length % 4)
    return undefined;
  if (read(layout.version) !== 1) throw unsupported(`The AVJ file has version ${read(layout.version)}`);
  const altText = fromUtf8(alt);
  if (altText === undefined) throw damaged("The alt text is not UTF-8");
  return { width, height, pixels, altText, textEmbedding, imageEmbedding };
}

export function readAvjParts(bytes: Uint8Array): AvjParts {
  for (const layout of isAvj(bytes) ? LAYOUTS : []) {
    const parts = readAs(layout, bytes);
    if (parts) return parts;
  }
  const cause = isAvj(bytes)
    ? "The AVJ file fits no known layout: it is cut short, altered, or of a compressed kind"
    : "This is not an AVJ file";
  throw new ThreadsealError("ERR_UNSUPPORTED_FORMAT", cause);
}

export function writeAvjParts({ width, height, pixels, altText, textEmbedding, imageEmbedding }: AvjParts): Uint8Array {
  const refuse = (message: string): Error => new ThreadsealError("ERR_INVALID_INPUT", message);
  const isSide = (side: number): boolean => Number.isInteger(side) && side >= 0 && side < 2 ** 32;
  if (!isSide(width) || !isSide(height) || pixels.length !== width * height * 3)
    throw refuse(`pixels has ${pixels.length} bytes, which is not width ${width} × height ${height} × 3`);
  const alt = toUtf8(altText);
  if (/\p{Cs}/u.test(altText)) throw refuse("altText must not hold lone surrogates");
  if (alt.length > MOST_ALT_BYTES)
    throw refuse(`altText has ${alt.length} bytes, and AVJ holds at most ${MOST_ALT_BYTES}`);
  const header = concat([toUtf8(MAGIC), new Uint8Array(AUTHORS.length - MAGIC.length)]);
  const view = dataView(header);
  view.setUint16(AUTHORS.version[0], 1, true);
  view.setUint32(AUTHORS.height[0], height, true);
  view.setUint32(AUTHORS.width[0], width, true);
  view.setUint8(AUTHORS.channels[0], 3);
  view.setUint16(AUTHORS.alt[0], alt.length, true);
  view.setUint8(AUTHORS.mode[0], MODE.length);
  view.setUint32(AUTHORS.text[0], textEmbedding.length, true);
  view.setUint32(AUTHORS.image[0], imageEmbedding.length, true);
  return concat([header, alt, toUtf8(MODE), textEmbedding, imageEmbedding, pixels]);
}

/** Reads an AVJ file in any known layout. Throws `ERR_UNSUPPORTED_FORMAT` if it fits none. */
export function decodeAvj(bytes: Uint8Array): AvjImage {
  const parts = readAvjParts(bytes);
  return { ...parts, textEmbedding: vectorIn(parts.textEmbedding), imageEmbedding: vectorIn(parts.imageEmbedding) };
}

/** Puts the captions that are given in place of an image's own. */
export function withCaptions(parts: AvjParts, given: Omit<AvjInput, "width" | "height" | "pixels">): AvjParts {
  const { altText = parts.altText, textEmbedding, imageEmbedding } = given;
  // An embedding of the old text would misdescribe the new one.
  const kept = altText === parts.altText ? parts.textEmbedding : new Uint8Array();
  return {
    ...parts,
    altText,
    textEmbedding: textEmbedding ? vectorBytes(textEmbedding, "textEmbedding") : kept,
    imageEmbedding: imageEmbedding ? vectorBytes(imageEmbedding, "imageEmbedding") : parts.imageEmbedding,
  };
}

export function uncaptioned({ width, height, pixels }: AvjInput): AvjParts {
  return { width, height, pixels, altText: "", textEmbedding: new Uint8Array(), imageEmbedding: new Uint8Array() };
}

/** Writes an AVJ file in its author's layout. */
export function encodeAvj(image: AvjInput): Uint8Array {
  return writeAvjParts(withCaptions(uncaptioned(image), image));
}
