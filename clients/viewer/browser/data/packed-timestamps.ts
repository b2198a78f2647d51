// Stands for shared/proof/timestamp.ts in the page. The page's policy lets unpacked code run only as a worker.

import { once } from "../../../../shared/base/async.ts";
import { defined, ThreadsealError } from "../../../../shared/base/errors.ts";
import { fromBase64 } from "../../../../shared/base/platform.ts";
import type { TimestampCheck } from "../../../../shared/proof/timestamp.ts";

/** The build defines it: timestamp-worker.ts, bundled, in gzip and base64. */
declare const PACKED_TIMESTAMP_WORKER: string;

const workerUrl = once(async () => {
  const packed = new Blob([fromBase64(PACKED_TIMESTAMP_WORKER) as Uint8Array<ArrayBuffer>]);
  const script = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
  return URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
});

async function ask(question: object): Promise<TimestampCheck | undefined> {
  const worker = new Worker(await workerUrl());
  return new Promise<TimestampCheck | undefined>((resolve, reject) => {
    worker.onmessage = ({ data: { check, refusal } }) =>
      refusal ? reject(new ThreadsealError("ERR_INVALID_INPUT", refusal)) : resolve(check);
    worker.onerror = () => reject(new Error("This browser could not check a timestamp"));
    worker.postMessage(question);
  }).finally(() => worker.terminate());
}

export async function parseRoots(pem: string): Promise<string> {
  await ask({ pem });
  return pem;
}

export async function checkTimestamp(
  reply: Uint8Array,
  { data, roots }: { data: Uint8Array; roots: string },
): Promise<TimestampCheck> {
  return defined(await ask({ pem: roots, reply, data }));
}
