import { defineConfig, mergeConfig } from "vitest/config";
import all, { LONG_TESTS } from "./vitest.config.ts";

/** `npm test`: what is quick enough to run on every change. */
export default mergeConfig(all, defineConfig({ test: { exclude: LONG_TESTS } }));
