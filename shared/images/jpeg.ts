import { messageOf, ThreadsealError } from "../base/errors.ts";
import { lacksNative } from "../base/native.ts";
import { type AvjParts, uncaptioned } from "../codec/avj/avj.ts";

export function isJpeg([a, b, c]: Uint8Array): boolean {
  return a === 0xff && b === 0xd8 && c === 0xff;
}

/** Reads a JPEG as sRGB, turned upright as its EXIF data says. */
export async function readJpeg(jpeg: Uint8Array, mostPixels: number): Promise<AvjParts> {
  const { default: sharp } = await import("sharp").catch(lacksNative("sharp", "Reading a JPEG, unlike a PNG,"));
  try {
    const { data, info } = await sharp(jpeg, { limitInputPixels: mostPixels, failOn: "error" })
      .autoOrient()
      .toColourspace("srgb")
      .removeAlpha()
      .raw()
      .toBuffer({ resolveWithObject: true });
    return uncaptioned({ width: info.width, height: info.height, pixels: data });
  } catch (error) {
    throw new ThreadsealError("ERR_INVALID_INPUT", `The image is not a sound JPEG: ${messageOf(error).split("\n")[0]}`);
  }
}
