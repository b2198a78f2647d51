import { defineConfig } from "vitest/config";
import all, { LONG_TESTS } from "./vitest.config.ts";

export default defineConfig({ test: { ...all.test, include: LONG_TESTS } });
