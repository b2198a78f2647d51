import { readFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { describe, expect, it } from "vitest";
import { convert, decodeAvj, encodeAvj, openDecoder } from "../../../clients/codec/index.ts";
import { encoded, fixture, signer } from "../../support/files.ts";
import { failureOf, sha256 } from "../../support/history.ts";
import { newServer, scratch } from "../../support/stores.ts";

async function converted(source, extension, options = {}) {
  const path = join(scratch(), `out.${extension}`);
  await convert(source, path, { signer, ...options });
  return readFileSync(path);
}

const rgbOf = (image) => sharp(image).toColourspace("srgb").removeAlpha().raw().toBuffer();

describe.each(["avj-wide", "avj-tall-unicode", "avj-empty-alt"])("the fixture %s", (name) => {
  const [file, png, expected] = ["avj", "png", "expected.json"].map((extension) => fixture(`avj/${name}.${extension}`));
  const { width, height, alt_text: altText, pixels_sha256, alt_embedding, image_embedding } = JSON.parse(expected);
  const captions = { altText, textEmbedding: alt_embedding, imageEmbedding: image_embedding };

  it("reads with its expected values, and is written again the same", async () => {
    const image = decodeAvj(file);
    expect({ ...image, pixels: sha256(image.pixels) }).toEqual({
      width,
      height,
      altText,
      pixels: pixels_sha256,
      textEmbedding: Float32Array.from(alt_embedding),
      imageEmbedding: Float32Array.from(image_embedding),
    });
    expect(Buffer.from(encodeAvj(image))).toEqual(file);
    const decoder = await openDecoder(file);
    expect(await decoder.verify()).toMatchObject({ verdict: "untrusted", signer: undefined, width, height, altText });
    expect([await decoder.security(), await decoder.provenance()]).toEqual([undefined, []]);
  });

  it("is what its PNG converts to", async () => expect(await converted(png, "avj", captions)).toEqual(file));

  it.each(["tseal", "maif", "png"])("comes back from %s with the same bytes", async (extension) => {
    expect(await converted(await converted(file, extension), "avj")).toEqual(file);
  });

  it("becomes a PNG that another decoder reads", async () => {
    expect(sha256(await rgbOf(await converted(file, "png")))).toBe(pixels_sha256);
  });

  it("goes through the API both ways", async () => {
    const { send } = await newServer();
    const { data } = await send("POST", "/avj/encode", { png: png.toString("base64"), ...captions });
    expect(data).toEqual({ avj: file.toString("base64"), width, height });
    const decoded = (await send("POST", "/avj/decode", data)).data;
    expect(decoded).toMatchObject({ width, height, ...captions });
    expect(sha256(await rgbOf(Buffer.from(decoded.png, "base64")))).toBe(pixels_sha256);
    expect(await send("POST", "/avj/encode", { png: data.avj })).toMatchObject({
      status: 400,
      error: { message: expect.stringMatching("not a sound PNG") },
    });
  });
});

describe("the other layouts", () => {
  const pixels = Buffer.from([1, 2, 3, 4, 5, 6]);
  const [alt, text, image] = [
    Buffer.from("é"),
    Buffer.from(Float32Array.of(1).buffer),
    Buffer.from(Float32Array.of(2, 3).buffer),
  ];
  const long = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const file = (...parts) => Buffer.concat([Buffer.from("AVJ1"), ...parts.map((part) => Buffer.from(part))]);
  const article = (version) => file(version, long(2, 1), [3], long(2, 4, 8), alt, text, image, pixels);
  const early = (version = 1, altText = alt) => file([version, 0], long(1, 2), [3, 2, 0, 3], altText, "RGB", pixels);
  const whole = { width: 2, height: 1, altText: "é", pixels };

  it("are read, and written in the author's", async () => {
    const embeddings = { textEmbedding: Float32Array.of(1), imageEmbedding: Float32Array.of(2, 3) };
    for (const version of [[1], [1, 0]]) expect(decodeAvj(article(version))).toEqual({ ...whole, ...embeddings });
    expect(decodeAvj(early())).toEqual({
      ...whole,
      textEmbedding: new Float32Array(),
      imageEmbedding: new Float32Array(),
    });
    expect(await converted(article([1]), "avj")).toEqual(
      file([1, 0], long(1, 2), [3, 2, 0, 3], long(4, 8), alt, "RGB", text, image, pixels),
    );
  });

  it("are refused with the cause when nothing fits", () => {
    expect(() => decodeAvj(early().subarray(0, -1))).toThrow("fits no known layout");
    const odd = file([1, 0], long(1, 2), [3, 2, 0, 3], long(1, 0), alt, "RGB", [0], pixels);
    expect(() => decodeAvj(odd)).toThrow("fits no known layout");
    expect(() => decodeAvj(early(2))).toThrow("has version 2");
    expect(() => decodeAvj(early(1, [0xff, 0xff]))).toThrow("not UTF-8");
    expect(() => encodeAvj({ ...whole, width: 3 })).toThrow("pixels has 6 bytes");
    expect(() => encodeAvj({ ...whole, altText: "é".repeat(40_000) })).toThrow("at most 65535");
  });
});

describe("pictures as people have them", () => {
  const source = sharp(fixture("avj/avj-wide.png"));

  it.each([
    ["interlaced", (image) => image.png({ progressive: true })],
    ["with a palette", (image) => image.png({ palette: true })],
    ["grey", (image) => image.toColourspace("b-w").png()],
    ["transparent", (image) => image.ensureAlpha(0).png()],
    ["16 bits deep", (image) => image.toColourspace("rgb16").png()],
    ["a JPEG", (image) => image.jpeg()],
    ["a CMYK JPEG", (image) => image.toColourspace("cmyk").jpeg()],
  ])("%s", async (name, make) => {
    const picture = await make(source.clone()).toBuffer();
    const { pixels, width, altText } = decodeAvj(await converted(picture, "avj", { altText: "A ramp" }));
    expect([width, altText, pixels.length]).toEqual([24, "A ramp", 720]);
    // From 16 bits, one decoder rounds and the other cuts.
    const furthest = Math.max(...Array.from(await rgbOf(picture), (value, i) => Math.abs(value - pixels[i])));
    expect(furthest).toBeLessThanOrEqual(name.startsWith("16") ? 1 : 0);
  });

  it("a JPEG from a camera held upright", async () => {
    const picture = await source.clone().withMetadata({ orientation: 6 }).jpeg().toBuffer();
    expect(decodeAvj(await converted(picture, "avj"))).toMatchObject({ width: 10, height: 24 });
    expect((await failureOf(converted(picture.subarray(0, 300), "avj"))).message).toMatch("not a sound JPEG");
  });

  it("a pack of one picture, but not of two", async () => {
    const png = fixture("avj/avj-wide.png");
    expect(decodeAvj(await converted(await encoded((encoder) => encoder.addBinary(png)), "avj")).width).toBe(24);
    const two = await encoded((encoder) => Promise.all([encoder.addBinary(png), encoder.addBinary(png)]));
    expect((await failureOf(converted(two, "avj"))).message).toMatch("does not hold just one image");
  });

  it("new alt text drops the old text's embedding, and keeps the image's", async () => {
    const image = decodeAvj(await converted(fixture("avj/avj-wide.avj"), "avj", { altText: "Other" }));
    expect([image.altText, image.textEmbedding.length, image.imageEmbedding.length]).toEqual(["Other", 0, 512]);
  });
});
