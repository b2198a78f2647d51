import { S3Blobs } from "../../shared/storage/aws/s3-blobs.ts";
import { createS3Client, S3Bucket } from "../../shared/storage/aws/s3-bucket.ts";
import { inboxObjectOf } from "../../shared/storage/aws/s3-inbox.ts";
import { setting } from "./settings.ts";

const client = createS3Client();

const bucket = new S3Bucket(setting("THREADSEAL_BUCKET"), client);
export const blobs = new S3Blobs(bucket, new S3Bucket(setting("THREADSEAL_SEAL_BUCKET"), client));

export const droppedObject = inboxObjectOf.bind(undefined, bucket);
