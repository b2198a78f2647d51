import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["test/aws/**", "test/python/**", "test/outside/**"],
    globalSetup: ["test/support/build.ts"],
    // These catch a hang. Speed is the benchmarks' business.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxWorkers: Math.max(2, availableParallelism() - 1),
    // Loading the source and the SDKs afresh for each file took a fifth of the time.
    isolate: false,
    unstubEnvs: true,
    coverage: {
      include: ["shared/proof/**", "shared/codec/**"],
      reporter: ["text"],
      thresholds: { lines: 100, functions: 100 },
    },
  },
});
