import { type PriceQuery, pricesOf } from "../../../../shared/runs/prices.ts";

self.onmessage = async ({ data: { id, question } }: MessageEvent<{ id: number; question: PriceQuery[] }>) =>
  self.postMessage({ id, answer: await pricesOf(question) });
