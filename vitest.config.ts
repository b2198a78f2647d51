import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** These start many processes, or try a file at every byte. `npm test` leaves them to `npm run test:long`. */
export const LONG_TESTS = [
  "test/clients/recorder/{wire,replaying,tools,providers}.test.ts",
  "test/faults/crashes.test.ts",
  "test/shared/codec/{fuzz,container,maif}.test.ts",
  "test/shared/ledger/interruption.test.ts",
];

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
