import { GetObjectCommand, ListPartsCommand, paginateListObjectsV2, UploadPartCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { type ByteStream, collect } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { toUtf8 } from "../../base/platform.ts";
import {
  type Blobs,
  type PinnedUpload,
  SEALS_PREFIX,
  TRANSFER_SECONDS,
  TRANSFERS_PREFIX,
  type UploadPlan,
} from "../blobs.ts";
import { type Multipart, type ObjectVersion, partsOf, type S3Bucket, unlessAbsent } from "./s3-bucket.ts";
import { S3Seals } from "./s3-seals.ts";

/** Kept beside an upload, at `<key>.plan`, for whichever function pins it. */
interface StoredPlan {
  UploadId: string | undefined;
  size: number;
}

/** Blobs in S3. The copies of seals have a bucket of their own, so that it alone can be locked. */
export class S3Blobs implements Blobs {
  readonly #content: S3Bucket;
  readonly #seals: S3Seals;

  constructor(content: S3Bucket, seals: S3Bucket) {
    this.#content = content;
    this.#seals = new S3Seals(seals);
  }

  put(key: string, data: ByteStream): Promise<void> {
    return (isSeal(key) ? this.#seals : this.#content).put(key, data);
  }

  get(key: string, range?: { start: number; end: number }): Promise<AsyncIterable<Uint8Array> | undefined> {
    return isSeal(key) ? this.#seals.get(key) : this.#content.get(key, { range });
  }

  async size(key: string): Promise<number | undefined> {
    return isSeal(key) ? this.#seals.size(key) : (await this.#content.head(key))?.size;
  }

  delete(key: string): Promise<void> {
    return this.#content.delete(key);
  }

  purge(prefix: string): Promise<void> {
    return this.#content.purge(prefix);
  }

  pathOf(key: string): string {
    return key;
  }

  async readTransfer(path: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    const name = path.startsWith(TRANSFERS_PREFIX) ? path.slice(TRANSFERS_PREFIX.length) : path;
    const isPlain =
      name.length < 256 && name.split("/").every((part) => /^[^\p{Cc}\p{Cs}]+$/u.test(part) && !/^\.+$/.test(part));
    return isPlain ? this.get(TRANSFERS_PREFIX + name) : undefined;
  }
  async *list(Prefix: string, StartAfter?: string): AsyncGenerator<{ key: string; size: number }> {
    const { client, name: Bucket } = this.#content;
    for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket, Prefix, StartAfter }))
      for (const { Key = "", Size = 0 } of Contents) yield { key: Key, size: Size };
  }

  async *folders(prefix: string): AsyncGenerator<string> {
    if (isSeal(prefix)) return yield* this.#seals.folders(prefix);
    const { client, name } = this.#content;
    for await (const { CommonPrefixes = [] } of paginateListObjectsV2(
      { client },
      { Bucket: name, Prefix: prefix, Delimiter: "/" },
    )) {
      for (const { Prefix = "" } of CommonPrefixes) yield Prefix.slice(prefix.length, -1);
    }
  }

  /** Always multipart: once the store completes the upload, its URLs can write nothing more. */
  async uploadPlan(key: string, size: number): Promise<UploadPlan> {
    const upload = await this.#content.startParts(key);
    await this.put(`${key}.plan`, [toUtf8(JSON.stringify({ UploadId: upload.UploadId, size } satisfies StoredPlan))]);
    return this.#urlsFor(upload, size);
  }

  async renewUpload(Key: string, size: number): Promise<UploadPlan> {
    const plan = await this.#planOf(Key);
    if (plan?.size !== size) throw new ThreadsealError("ERR_NOT_FOUND", `There is no such upload of ${size} bytes`);
    return this.#urlsFor({ Bucket: this.#content.name, Key, UploadId: plan.UploadId }, size);
  }

  async #planOf(key: string): Promise<StoredPlan | undefined> {
    const stored = await this.get(`${key}.plan`);
    return stored && JSON.parse(Buffer.from(await collect(stored)).toString());
  }

  async #urlsFor(upload: Multipart, size: number): Promise<UploadPlan> {
    const { partSize, parts } = partsOf(size);
    const urls = parts.map(({ PartNumber, start, end }) => {
      const command = new UploadPartCommand({ ...upload, PartNumber, ContentLength: end - start });
      return getSignedUrl(this.#content.client, command, { expiresIn: TRANSFER_SECONDS });
    });
    return { partSize, urls: await Promise.all(urls) };
  }

  downloadUrl(key: string): Promise<string> {
    const { client, name } = this.#content;
    const command = new GetObjectCommand({ Bucket: name, Key: key, ResponseContentType: "application/octet-stream" });
    return getSignedUrl(client, command, { expiresIn: TRANSFER_SECONDS });
  }

  async pin(key: string): Promise<PinnedUpload | undefined> {
    const version = (await this.#content.head(key)) ?? (await this.#complete(key));
    if (!version) return undefined;
    const discard = async (): Promise<void> => {
      await this.#content.delete(key, version.versionId);
    };
    return { ...pinVersion(this.#content, version), discard };
  }

  async #complete(Key: string): Promise<ObjectVersion | undefined> {
    const plan = await this.#planOf(Key);
    if (!plan) return undefined;
    const { UploadId, size } = plan;
    const upload = { Bucket: this.#content.name, Key, UploadId };
    const listed = await unlessAbsent(this.#content.client.send(new ListPartsCommand(upload)));
    if (listed) {
      const { Parts = [] } = listed;
      if (
        !partsOf(size).parts.every(
          ({ start, end }, i) => Parts[i]?.PartNumber === i + 1 && Parts[i].Size === end - start,
        )
      )
        return undefined;
      await this.#content.completeParts(
        upload,
        Parts.map(({ PartNumber, ETag }) => ({ PartNumber, ETag })),
      );
    }
    return this.#content.head(Key);
  }
}

function isSeal(key: string): boolean {
  return key.startsWith(SEALS_PREFIX);
}

/** One version of an object, which nothing can change. */
export function pinVersion(bucket: S3Bucket, version: ObjectVersion): Omit<PinnedUpload, "discard"> {
  return {
    size: version.size,
    async read(range) {
      const stream = await bucket.get(version.key, { VersionId: version.versionId, range });
      if (!stream) throw new ThreadsealError("ERR_NOT_FOUND", "The object was deleted before it could be read");
      return stream;
    },
    keep: (key) => bucket.copy(version, key),
  };
}
