import { fromBase64Field } from "../../shared/base/bytes.ts";
import { LIMITS } from "../../shared/base/limits.ts";
import { toBase64 } from "../../shared/base/platform.ts";
import { readAvjParts, withCaptions, writeAvjParts } from "../../shared/codec/avj/avj.ts";
import { vectorIn } from "../../shared/codec/blocks/embeddings.ts";
import { readPng, writePng } from "../../shared/images/png.ts";
import type { RouteOutput } from "../route-outputs.ts";
import type { ParsedInput } from "../routes.ts";

export function encode({ png, ...captions }: ParsedInput<"encodeAvj">): RouteOutput<"encodeAvj"> {
  const parts = withCaptions(readPng(fromBase64Field(png, "png"), LIMITS.apiImagePixels), captions);
  return { avj: toBase64(writeAvjParts(parts)), width: parts.width, height: parts.height };
}

export function decode({ avj }: ParsedInput<"decodeAvj">): RouteOutput<"decodeAvj"> {
  const parts = readAvjParts(fromBase64Field(avj, "avj"));
  const { width, height, altText } = parts;
  // JSON has no NaN or infinity.
  const numbers = (bytes: Uint8Array) =>
    Array.from(vectorIn(bytes), (value) => (Number.isFinite(value) ? value : null));
  const embeddings = { textEmbedding: numbers(parts.textEmbedding), imageEmbedding: numbers(parts.imageEmbedding) };
  return { png: toBase64(writePng(parts)), width, height, altText, ...embeddings };
}
