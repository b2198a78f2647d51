import { join } from "node:path";
import { once } from "../../shared/base/async.ts";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { MiB } from "../../shared/base/limits.ts";
import type { VectorSupport } from "../../shared/ledger/core/store.ts";

/** Vector search for a store in a folder. None of it loads until it is used. */
export function folderVectors(root: string): VectorSupport & { close(): Promise<void> } {
  let close = async (): Promise<void> => {};
  return {
    jobs: () => import("../../shared/vectors/jobs.ts"),
    storage: once(async () => {
      const { UsearchIndex } = await import("../../shared/storage/local/vectors/usearch-index.ts");
      const half = memoryBytes() / 2;
      const index = new UsearchIndex(join(root, "vectors"), half);
      close = () => index.close();
      return { index, memoryBytes: half, scanBytes: Number.POSITIVE_INFINITY };
    }),
    close: () => close(),
  };
}

function memoryBytes(): number {
  const mebibytes = process.env.THREADSEAL_VECTOR_MEMORY_MIB?.trim() || "1024";
  if (/^\d{1,9}$/.test(mebibytes)) return Number(mebibytes) * MiB;
  throw new ThreadsealError("ERR_INVALID_INPUT", "THREADSEAL_VECTOR_MEMORY_MIB must be a whole number");
}
