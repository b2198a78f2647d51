// PNG to and from an AVJ image. It needs no native code, so it runs on Lambda too.
import { crc32, inflateSync } from "node:zlib";
import { PNG } from "pngjs";
import { concat, dataView, equalBytes, fromUtf8 } from "../base/bytes.ts";
import { messageOf, ThreadsealError } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import { toUtf8 } from "../base/platform.ts";
import { type AvjParts, uncaptioned } from "../codec/avj/avj.ts";

const SIGNATURE = Uint8Array.of(0x89, ...toUtf8("PNG\r\n\x1a\n"));
/** The standard keyword for what an image shows, then iTXt's flags and its empty language and translation. */
const ALT_KEYWORD = "Description\0";
const ALT_PREFIX = toUtf8(`${ALT_KEYWORD}\0\0\0\0`);
/** Private chunks. Their last capital tells an editor to drop them if it changes the image. */
const EMBEDDING_CHUNKS = { textEmbedding: "avJT", imageEmbedding: "avJI" } as const;
/** All that decoding takes. AVJ keeps each pixel's colour, however transparent it is. */
const IMAGE_CHUNKS = ["IHDR", "PLTE", "IDAT", "IEND"];

interface Chunk {
  type: string;
  data: Uint8Array;
}

export function isPng(start: Uint8Array): boolean {
  return equalBytes(start.subarray(0, SIGNATURE.length), SIGNATURE);
}

function readChunks(png: Uint8Array): Chunk[] {
  const chunks: Chunk[] = [];
  for (let start = SIGNATURE.length; chunks.at(-1)?.type !== "IEND"; ) {
    const end = start + 12 > png.length ? Number.POSITIVE_INFINITY : start + 12 + dataView(png).getUint32(start);
    if (end > png.length) throw new Error("it is cut short");
    const body = png.subarray(start + 4, end - 4);
    if (crc32(body) !== dataView(png).getUint32(end - 4)) throw new Error("a chunk does not match its checksum");
    chunks.push({ type: String.fromCharCode(...body.subarray(0, 4)), data: body.subarray(4) });
    start = end;
  }
  return chunks;
}

function writeChunks(chunks: readonly Chunk[]): Uint8Array {
  const written = chunks.map(({ type, data }) => {
    const chunk = concat([new Uint8Array(4), toUtf8(type), data, new Uint8Array(4)]);
    dataView(chunk).setUint32(0, data.length);
    dataView(chunk).setUint32(chunk.length - 4, crc32(chunk.subarray(4, -4)));
    return chunk;
  });
  return concat([SIGNATURE, ...written]);
}

function altTextIn({ type, data }: Chunk): string | undefined {
  if (fromUtf8(data.subarray(0, ALT_KEYWORD.length)) !== ALT_KEYWORD) return undefined;
  const rest = data.subarray(ALT_KEYWORD.length);
  const inflate = (bytes: Uint8Array): Buffer => inflateSync(bytes, { maxOutputLength: MiB });
  if (type === "tEXt") return Buffer.from(rest).toString("latin1");
  if (type === "zTXt") return inflate(rest.subarray(1)).toString("latin1");
  if (type !== "iTXt") return undefined;
  const text = rest.subarray(rest.indexOf(0, rest.indexOf(0, 2) + 1) + 1);
  return fromUtf8(rest[0] === 1 ? inflate(text) : text);
}

/** Reads any PNG as 8-bit RGB, with the alt text and embeddings that it carries. */
export function readPng(png: Uint8Array, mostPixels: number): AvjParts {
  try {
    if (!isPng(png)) throw new Error("it does not begin as one");
    const chunks = readChunks(png);
    const [header, ...others] = chunks.filter(({ type }) => type === "IHDR");
    if (header !== chunks[0] || header?.data.length !== 13 || others.length > 0)
      throw new Error("its header is malformed");
    const [width, height] = [dataView(header.data).getUint32(0), dataView(header.data).getUint32(4)];
    if (width * height === 0) throw new Error("it has no pixels");
    if (width * height > mostPixels)
      throw new ThreadsealError(
        "ERR_TOO_LARGE",
        `The image is ${width} × ${height}, which is over ${mostPixels} pixels`,
      );
    // The library does not bound what an interlaced image inflates to. No image takes over ten bytes a pixel.
    if (header.data[12] !== 0)
      inflateSync(concat(chunks.filter(({ type }) => type === "IDAT").map(({ data }) => data)), {
        maxOutputLength: width * height * 10,
      });
    const { data: rgba } = PNG.sync.read(
      Buffer.from(writeChunks(chunks.filter(({ type }) => IMAGE_CHUNKS.includes(type)))),
    );
    const pixels = new Uint8Array(width * height * 3);
    for (let i = 0; i < pixels.length; i++) pixels[i] = Number(rgba[i + Math.floor(i / 3)]);
    const embedding = (type: string): Uint8Array =>
      chunks.find((chunk) => chunk.type === type && chunk.data.length % 4 === 0)?.data ?? new Uint8Array();
    return {
      ...uncaptioned({ width, height, pixels }),
      altText: chunks.map(altTextIn).find((text) => text !== undefined) ?? "",
      textEmbedding: embedding(EMBEDDING_CHUNKS.textEmbedding),
      imageEmbedding: embedding(EMBEDDING_CHUNKS.imageEmbedding),
    };
  } catch (error) {
    if (error instanceof ThreadsealError) throw error;
    throw new ThreadsealError("ERR_INVALID_INPUT", `The image is not a sound PNG: ${messageOf(error)}`);
  }
}

/** A PNG that any program shows, and from which `readPng` gets everything back. */
export function writePng(parts: AvjParts): Uint8Array {
  const { width, height, pixels, altText } = parts;
  if (width * height === 0 || pixels.length !== width * height * 3)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `A PNG cannot be made of ${pixels.length} bytes as ${width} × ${height} pixels`,
    );
  const image = { width, height, data: Buffer.from(pixels) } as PNG;
  const chunks = readChunks(PNG.sync.write(image, { colorType: 2, inputColorType: 2, inputHasAlpha: false }));
  const captions = [
    { type: "iTXt", data: altText ? concat([ALT_PREFIX, toUtf8(altText)]) : new Uint8Array() },
    { type: EMBEDDING_CHUNKS.textEmbedding, data: parts.textEmbedding },
    { type: EMBEDDING_CHUNKS.imageEmbedding, data: parts.imageEmbedding },
  ];
  return writeChunks(chunks.toSpliced(1, 0, ...captions.filter(({ data }) => data.length > 0)));
}
