import { hash } from "node:crypto";
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CopyObjectCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectVersionsCommand,
  PutObjectCommand,
  S3Client,
  UploadPartCommand,
  UploadPartCopyCommand,
} from "@aws-sdk/client-s3";
import { backOff, mapBounded } from "../../base/async.ts";
import { ByteReader } from "../../base/byte-reader.ts";
import type { ByteStream } from "../../base/bytes.ts";
import { systemCode, ThreadsealError } from "../../base/errors.ts";
import { KiB, MiB } from "../../base/limits.ts";
import type { Range } from "../../base/range-source.ts";
import { CLIENT_CONFIG, isNamed, namingActions } from "./client-config.ts";

/** S3 takes 10,000 parts, so this carries a stream of up to 156 GiB. */
const PART_BYTES = 16 * MiB;

/** For a call that moves much data before S3 answers. Others are tried again while the API's caller still waits. */
const SLOW_CALL = { requestTimeout: 0 };
/** A download that breaks off this often in a row, with no byte gained, is given up. */
const MOST_BREAKS = 4;
const patienceFor = (bytes: number): { requestTimeout?: number } => (bytes > 256 * KiB ? SLOW_CALL : {});

export function createS3Client(): S3Client {
  const client = new S3Client({
    ...CLIENT_CONFIG,
    // The usual timeout ends when an answer starts. A download may be long, so from there only silence counts.
    requestHandler: { ...CLIENT_CONFIG.requestHandler, socketTimeout: 120_000 },
    // By default the SDK would put the checksum of an empty body into presigned URLs.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    // A custom endpoint has no host name for each bucket.
    forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL),
  });
  return namingActions("s3", client);
}

export interface ObjectVersion {
  key: string;
  versionId: string | undefined;
  size: number;
  modifiedAt: Date;
}

/** The promise's value, or undefined if there is no such object, version or multipart upload. */
export async function unlessAbsent<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isNamed(error, "NoSuchKey", "NotFound", "NoSuchVersion", "NoSuchUpload")) return undefined;
    throw error;
  }
}

/** A bucket with Object Lock refuses a write that has no checksum. */
export function withChecksum(Body: Uint8Array): { Body: Uint8Array; ContentMD5: string } {
  return { Body, ContentMD5: hash("md5", Body, "base64") };
}

/** The operations on one versioned bucket that the adapters share. */
export class S3Bucket {
  readonly name: string;
  readonly client: S3Client;

  constructor(name: string, client: S3Client) {
    this.name = name;
    this.client = client;
  }

  async head(key: string, versionId?: string): Promise<ObjectVersion | undefined> {
    const found = await unlessAbsent(
      this.client.send(new HeadObjectCommand({ Bucket: this.name, Key: key, VersionId: versionId })),
    );
    return (
      found && {
        key,
        versionId: versionId ?? found.VersionId,
        size: found.ContentLength ?? 0,
        modifiedAt: found.LastModified ?? new Date(),
      }
    );
  }

  /** A download that breaks off goes on from where it was, in the same object. */
  async get(
    Key: string,
    { VersionId, range }: { VersionId?: string; range?: Range } = {},
  ): Promise<AsyncIterable<Uint8Array> | undefined> {
    const open = async (start: number, IfMatch?: string) => {
      const Range = range || start > 0 ? `bytes=${start}-${range ? range.end - 1 : ""}` : undefined;
      const found = await this.client.send(new GetObjectCommand({ Bucket: this.name, Key, VersionId, Range, IfMatch }));
      const body = found.Body as AsyncIterable<Uint8Array>;
      // HTTP lets a server answer a range with the whole, which emulators do for a version of an object.
      return { tag: found.ETag, body: Range && !found.ContentRange ? within(body, start, range?.end) : body };
    };
    const first = await unlessAbsent(open(range?.start ?? 0));
    async function* resuming({ tag, body }: NonNullable<typeof first>): AsyncGenerator<Uint8Array> {
      for (let [at, breaks, rest] = [range?.start ?? 0, 0, body]; ; rest = (await open(at, tag)).body) {
        try {
          for await (const piece of rest) {
            [at, breaks] = [at + piece.length, 0];
            yield piece;
          }
          return;
        } catch (cause) {
          const message = `A download from S3 broke off: ${systemCode(cause) ?? "no cause given"}`;
          if (++breaks === MOST_BREAKS) throw new ThreadsealError("ERR_UNAVAILABLE", message, { cause });
          await backOff(breaks, 50, 1000);
        }
      }
    }
    return first && resuming(first);
  }

  /** Holds two parts in memory: the one being sent, and the one being gathered. */
  async put(Key: string, data: ByteStream): Promise<void> {
    const reader = new ByteReader(data);
    try {
      let part = await reader.read(PART_BYTES);
      if (part.length < PART_BYTES) {
        await this.client.send(
          new PutObjectCommand({ Bucket: this.name, Key, ...withChecksum(part) }),
          patienceFor(part.length),
        );
        return;
      }
      await this.#inParts(Key, async (upload) => {
        const parts: CompletedPart[] = [];
        while (part.length > 0) {
          const PartNumber = parts.length + 1;
          const sending = this.client.send(
            new UploadPartCommand({ ...upload, PartNumber, ...withChecksum(part) }),
            SLOW_CALL,
          );
          const [{ ETag }, next] = await Promise.all([sending, reader.read(PART_BYTES)]);
          parts.push({ PartNumber, ETag });
          part = next;
        }
        return parts;
      });
    } finally {
      await reader.close();
    }
  }

  /** Copies inside S3. One request copies at most 5 GiB, and parts go faster anyway. */
  async copy({ key, versionId, size }: ObjectVersion, Key: string): Promise<void> {
    const version = versionId ? `?versionId=${encodeURIComponent(versionId)}` : "";
    const CopySource = `${this.name}/${key.split("/").map(encodeURIComponent).join("/")}${version}`;
    if (size <= PART_BYTES) {
      // Leaving the metadata, tags and annotations behind also spares the permission to read them.
      await this.client.send(
        new CopyObjectCommand({
          Bucket: this.name,
          Key,
          CopySource,
          MetadataDirective: "REPLACE",
          TaggingDirective: "REPLACE",
          AnnotationDirective: "EXCLUDE",
        }),
        patienceFor(size),
      );
      return;
    }
    await this.#inParts(Key, (upload) =>
      mapBounded(partsOf(size).parts, 8, async ({ PartNumber, start, end }) => {
        const request = { ...upload, PartNumber, CopySource, CopySourceRange: `bytes=${start}-${end - 1}` };
        const { CopyPartResult } = await this.client.send(new UploadPartCopyCommand(request), SLOW_CALL);
        return { PartNumber, ETag: CopyPartResult?.ETag };
      }),
    );
  }

  /** With a version, removes it for good. Without, leaves a delete marker. */
  async delete(key: string, versionId?: string): Promise<void> {
    await this.client.send(new DeleteObjectCommand({ Bucket: this.name, Key: key, VersionId: versionId }));
  }

  async purge(Prefix: string): Promise<void> {
    for (let more: boolean | undefined = true; more; ) {
      const page = await this.client.send(new ListObjectVersionsCommand({ Bucket: this.name, Prefix }));
      await mapBounded([...(page.Versions ?? []), ...(page.DeleteMarkers ?? [])], 16, ({ Key, VersionId }) =>
        this.delete(String(Key), VersionId),
      );
      more = page.IsTruncated;
    }
  }

  async startParts(Key: string): Promise<Multipart> {
    const { UploadId } = await this.client.send(new CreateMultipartUploadCommand({ Bucket: this.name, Key }));
    return { Bucket: this.name, Key, UploadId };
  }

  async completeParts(upload: Multipart, Parts: CompletedPart[]): Promise<void> {
    try {
      await this.client.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }), SLOW_CALL);
    } catch (error) {
      // The upload is gone because an earlier attempt, whose answer was lost, completed it.
      if (!isNamed(error, "NoSuchUpload") || !(await this.head(upload.Key))) throw error;
    }
  }

  async #inParts(Key: string, send: (upload: Multipart) => Promise<CompletedPart[]>): Promise<void> {
    const upload = await this.startParts(Key);
    try {
      await this.completeParts(upload, await send(upload));
    } catch (error) {
      // If this fails too, the bucket's lifecycle rule clears the parts.
      await this.client.send(new AbortMultipartUploadCommand(upload)).catch(() => {});
      throw error;
    }
  }
}

export interface Multipart {
  Bucket: string;
  Key: string;
  UploadId: string | undefined;
}

/** Cuts a known size into at most 500 parts, so that their URLs fit one answer and their list one page. */
export function partsOf(size: number): {
  partSize: number;
  parts: { PartNumber: number; start: number; end: number }[];
} {
  const partSize = Math.max(PART_BYTES, Math.ceil(size / 500));
  const length = Math.max(1, Math.ceil(size / partSize));
  return {
    partSize,
    parts: Array.from({ length }, (_, i) => ({
      PartNumber: i + 1,
      start: i * partSize,
      end: Math.min(size, (i + 1) * partSize),
    })),
  };
}

async function* within(
  whole: AsyncIterable<Uint8Array>,
  start: number,
  end = Number.POSITIVE_INFINITY,
): AsyncGenerator<Uint8Array> {
  let offset = 0;
  for await (const piece of whole) {
    if (offset + piece.length > start) yield piece.subarray(Math.max(0, start - offset), end - offset);
    offset += piece.length;
    if (offset >= end) return;
  }
}
