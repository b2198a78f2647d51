import { LIMITS, MiB } from "../../shared/base/limits.ts";
import type { VectorSupport } from "../../shared/ledger/core/store.ts";
import type { Table } from "../../shared/storage/table.ts";
import type { Setting } from "./settings.ts";

export function vectors(table: Table): VectorSupport {
  return {
    jobs: () => import("../../shared/vectors/jobs.ts"),
    async storage() {
      const bucket = process.env["THREADSEAL_VECTOR_BUCKET" satisfies Setting] ?? "";
      const adapter = bucket ? await import("../../shared/storage/aws/s3-vectors.ts") : undefined;
      const index = adapter && new adapter.S3VectorsIndex(bucket, table);
      return { index, memoryBytes: 512 * MiB, scanBytes: LIMITS.vectorScanBytes };
    },
  };
}
