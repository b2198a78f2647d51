import { defineConfig } from "vitest/config";

/** For scripts/mutate.ts, which names the tests. Two slow ones are left out. */
export default defineConfig({
  test: {
    include: process.env.THREADSEAL_MUTATION_TESTS?.split(" "),
    testNamePattern: /^(?!.*(?:notices each changed bit|follows writes by itself))/,
    isolate: false,
    unstubEnvs: true,
    testTimeout: 60_000,
  },
});
