import type { BuildOptions } from "esbuild";

/** How a Lambda function is bundled: one small file that needs nothing from the runtime's own SDK. */
export const LAMBDA_BUNDLE: BuildOptions = {
  bundle: true,
  minify: true,
  platform: "node",
  format: "esm",
  target: "node20.19",
  // The SDK's ES modules shake down to the commands that are used.
  mainFields: ["module", "main"],
  banner: { js: 'import{createRequire as __require}from"node:module";const require=__require(import.meta.url);' },
  outExtension: { ".js": ".mjs" },
  logLevel: "warning",
};
