import { defineConfig } from "vitest/config";

/** The quick tests of the mutated code, since each mutant that survives runs all that reach it. */
export default defineConfig({
  test: {
    include: [
      "test/shared/proof/*.test.ts",
      "test/shared/codec/{anchors,container,history}.test.ts",
      "test/shared/ledger/*.test.ts",
      "test/functions/access.test.ts",
    ],
    exclude: ["**/{interruption,recording}.test.ts"],
    testNamePattern: /^(?!.*(?:notices each changed bit|follows writes by itself|sends out one origin))/,
    isolate: false,
    unstubEnvs: true,
    testTimeout: 60_000,
  },
});
