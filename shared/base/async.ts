export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Waits a random time under an exponential ceiling, so that colliding writers spread out. */
export function backOff(attempt: number, firstMs: number, mostMs: number): Promise<void> {
  return sleep(Math.random() * Math.min(mostMs, firstMs * 2 ** attempt));
}

export function* slices<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** Maps with at most `width` calls in flight, keeping the order. After a failure it starts no more. */
export async function mapBounded<T, R>(items: readonly T[], width: number, map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  let next = 0;
  async function lane(): Promise<void> {
    try {
      for (let i = next++; i < items.length; i = next++) results[i] = await map(items[i] as T);
    } finally {
      next = items.length;
    }
  }
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, lane));
  return results;
}

/** Runs `load` on first use and keeps its result. A failure is not kept, so the next call tries again. */
export function once<T>(load: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => {
    result ??= load().catch((error: unknown) => {
      result = undefined;
      throw error;
    });
    return result;
  };
}
