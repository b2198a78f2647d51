// Ranged reads over a network. Each source is pinned to the version that it first saw.
import type { S3Client } from "@aws-sdk/client-s3";
import type { AwsClient } from "../../shared/base/aws-client.ts";
import { type ByteStream, collect } from "../../shared/base/bytes.ts";
import { messageOf, ThreadsealError } from "../../shared/base/errors.ts";
import { piecesOf, type RangeSource, withRange } from "../../shared/base/range-source.ts";
import { START_BYTES } from "../../shared/codec/formats.ts";

interface Answer {
  /** A `Content-Range` header. */
  range: string | null | undefined;
  etag: string | null | undefined;
  body: ByteStream;
  cancel(): unknown;
}

/** One request gives the size and the first bytes, which are all that telling the format takes. */
async function openRemote(name: string, get: (range: string) => Promise<Answer>): Promise<RangeSource> {
  const unavailable = (error: unknown): Error =>
    error instanceof ThreadsealError
      ? error
      : new ThreadsealError("ERR_UNAVAILABLE", `Cannot read ${name}: ${messageOf(error)}`, { cause: error });
  let version: { size: number; etag: Answer["etag"] } | undefined;
  async function* read(start: number, end: number): AsyncGenerator<Uint8Array> {
    try {
      const { range, etag, body, cancel } = await get(`bytes=${start}-${end - 1}`);
      const [from, to, size = Number.NaN] =
        /^bytes (\d+)-(\d+)\/(\d+)$/
          .exec(range ?? "")
          ?.slice(1)
          .map(Number) ?? [];
      version ??= { size, etag };
      const isRange = from === start && to === Math.min(end, size) - 1;
      if (!isRange || size !== version.size || etag !== version.etag) {
        await cancel();
        throw new Error(isRange ? "it changed while it was being read" : "the server does not answer ranged reads");
      }
      let left = Math.min(end, size) - start;
      for await (const piece of body) {
        left -= piece.length;
        if (left < 0) break;
        yield piece;
      }
      if (left !== 0) throw new Error("the answer is not as long as the range");
    } catch (error) {
      throw unavailable(error);
    }
  }
  const start = await collect(read(0, START_BYTES));
  return withRange({ size: Number(version?.size), read }, 0, start);
}

/** A file behind a URL whose server answers `Range` requests, as a presigned S3 URL does. */
export async function httpSource(
  url: string | URL,
  init: { headers?: Record<string, string> } = {},
): Promise<RangeSource> {
  if (!URL.canParse(String(url))) throw new ThreadsealError("ERR_INVALID_INPUT", "url is not a URL");
  // The query is left out of messages, since it may hold a signature.
  const { origin, pathname } = new URL(url);
  return openRemote(origin + pathname, async (range) => {
    const { status, headers, body } = await fetch(url, {
      headers: { ...init.headers, range, "accept-encoding": "identity" },
    });
    const cancel = () => body?.cancel();
    if (status >= 300) {
      await cancel();
      throw new Error(`the server answered with status ${status}`);
    }
    return { range: headers.get("content-range"), etag: headers.get("etag"), body: body ? piecesOf(body) : [], cancel };
  });
}

/** An object in S3. Without a client, it uses the AWS credentials that the environment gives. */
export async function s3Source(object: {
  bucket: string;
  key: string;
  versionId?: string;
  /** An `S3Client`. */
  client?: AwsClient;
}): Promise<RangeSource> {
  const { GetObjectCommand } = await import("@aws-sdk/client-s3");
  const { createS3Client } = await import("../../functions/local/s3-client.ts");
  const { bucket: Bucket, key: Key, versionId: VersionId, client = createS3Client() } = object;
  return openRemote(`s3://${Bucket}/${Key}`, async (Range) => {
    const { ContentRange, ETag, Body } = await (client as S3Client).send(
      new GetObjectCommand({ Bucket, Key, VersionId, Range }),
    );
    const body = Body as AsyncIterable<Uint8Array> & { destroy(): void };
    return { range: ContentRange, etag: ETag, body, cancel: () => body.destroy() };
  });
}
