import { threadseal } from "threadseal/vitest";
import { defineConfig } from "vitest/config";

export default defineConfig({ plugins: [threadseal({ redact: ["emails"] })] });
