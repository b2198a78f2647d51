import { defined } from "../../../../shared/base/errors.ts";
import type { TimestampCheck } from "../../../../shared/proof/timestamp.ts";
import { packedWorker } from "./packed-worker.ts";

/** The build defines it, from timestamp-worker.ts. */
declare const PACKED_TIMESTAMP_WORKER: string;

const ask = packedWorker<TimestampCheck | undefined>(PACKED_TIMESTAMP_WORKER);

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
