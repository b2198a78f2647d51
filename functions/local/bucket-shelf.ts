import { paginateListObjectsV2 } from "@aws-sdk/client-s3";
import type { ByteStream } from "../../shared/base/bytes.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { asFailure } from "../../shared/ledger/core/failure.ts";
import { S3Blobs } from "../../shared/storage/aws/s3-blobs.ts";
import { createS3Client, S3Bucket } from "../../shared/storage/aws/s3-bucket.ts";

function explained<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(asFailure(error)));
}

/** Files under a prefix of any bucket, reached with the user's own AWS credentials. */
export function bucketShelf(name: string, prefix: string) {
  const bucket = new S3Bucket(name, createS3Client());
  async function folders(): Promise<string[]> {
    const names: string[] = [];
    for await (const folder of new S3Blobs(bucket, bucket).folders(prefix)) names.push(folder);
    return names;
  }
  async function files(folder: string): Promise<string[]> {
    const [names, Prefix] = [[] as string[], `${prefix}${folder}/`];
    for await (const { Contents = [] } of paginateListObjectsV2({ client: bucket.client }, { Bucket: name, Prefix }))
      names.push(...Contents.map(({ Key = "" }) => Key.slice(Prefix.length)));
    return names;
  }
  return {
    folders: () => explained(folders()),
    files: (folder: string) => explained(files(folder)),
    has: async (path: string) => (await explained(bucket.head(prefix + path))) !== undefined,
    async *read(path: string): AsyncGenerator<Uint8Array> {
      const stream = await explained(bucket.get(prefix + path));
      if (!stream)
        throw new ThreadsealError("ERR_INVALID_INPUT", `Cannot read s3://${name}/${prefix}${path}: no such object`);
      yield* stream;
    },
    write: (path: string, data: ByteStream) => explained(bucket.put(prefix + path, data)),
    remove: (path: string) => explained(bucket.delete(prefix + path)),
  };
}
