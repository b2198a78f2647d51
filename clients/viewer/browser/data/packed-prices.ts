// Stands for shared/runs/prices.ts in the page.
import { packedWorker } from "./packed-worker.ts";

/** The build defines it, from prices-worker.ts. */
declare const PACKED_PRICES_WORKER: string;

export const pricesOf = packedWorker<(number | null)[]>(PACKED_PRICES_WORKER);
