import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/aws/*.test.ts"],
    globalSetup: ["test/support/build.ts", "test/aws/setup.ts"],
    testTimeout: 300_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
  },
});
