// Object Lock keeps a version from being removed, but not from being covered by a delete marker or a newer version.
// So a seal's copy is the first version that was ever written under its key.
import {
  HeadObjectCommand,
  ListObjectVersionsCommand,
  type ListObjectVersionsOutput,
  PutObjectCommand,
} from "@aws-sdk/client-s3";
import { type ByteStream, collect } from "../../base/bytes.ts";
import { isNamed } from "./client-config.ts";
import { type S3Bucket, withChecksum } from "./s3-bucket.ts";

export class S3Seals {
  readonly #bucket: S3Bucket;

  constructor(bucket: S3Bucket) {
    this.#bucket = bucket;
  }

  /** Leaves a copy that is there as it is. */
  async put(Key: string, data: ByteStream): Promise<void> {
    const { client, name: Bucket } = this.#bucket;
    try {
      await client.send(new PutObjectCommand({ Bucket, Key, IfNoneMatch: "*", ...withChecksum(await collect(data)) }));
    } catch (error) {
      const isRace = isNamed(error, "ConditionalRequestConflict") && (await this.size(Key)) !== undefined;
      if (!isRace && !isNamed(error, "PreconditionFailed")) throw error;
    }
  }

  async get(key: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    const first = await this.#firstVersion(key);
    return first && this.#bucket.get(key, { VersionId: first.VersionId });
  }

  /** Of any version. A list costs twelve HEADs, and the sealer asks with each seal, so only a delete marker leads to one. */
  async size(Key: string): Promise<number | undefined> {
    const { client, name: Bucket } = this.#bucket;
    try {
      return (await client.send(new HeadObjectCommand({ Bucket, Key }))).ContentLength ?? 0;
    } catch (error) {
      if (!isNamed(error, "NotFound", "NoSuchKey")) throw error;
      const { headers } = (error as { $response?: { headers: Record<string, string> } }).$response ?? {};
      return headers && !headers["x-amz-delete-marker"] ? undefined : (await this.#firstVersion(Key))?.Size;
    }
  }

  async *folders(Prefix: string): AsyncGenerator<string> {
    for await (const { CommonPrefixes = [] } of this.#pages({ Prefix, Delimiter: "/" }))
      for (const each of CommonPrefixes) yield String(each.Prefix).slice(Prefix.length, -1);
  }

  /** S3 lists a key's versions newest first. */
  async #firstVersion(Prefix: string): Promise<{ VersionId?: string; Size?: number } | undefined> {
    let first: { VersionId?: string; Size?: number } | undefined;
    for await (const { Versions } of this.#pages({ Prefix }))
      first = Versions?.findLast(({ Key }) => Key === Prefix) ?? first;
    return first;
  }

  async *#pages(query: { Prefix: string; Delimiter?: string }): AsyncGenerator<ListObjectVersionsOutput> {
    const { client, name: Bucket } = this.#bucket;
    for (let page: ListObjectVersionsOutput = { IsTruncated: true }; page.IsTruncated; ) {
      const from = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
      page = await client.send(new ListObjectVersionsCommand({ Bucket, ...query, ...from }));
      yield page;
    }
  }
}
