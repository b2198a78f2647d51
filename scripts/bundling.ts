import { readFile } from "node:fs/promises";
import type { BuildOptions, Plugin } from "esbuild";

/** Leaves out the price list's descriptions and its readers of answers, which are a third of it and take no part in a price. */
export const barePrices: Plugin = {
  name: "bare-prices",
  setup: ({ onLoad }) =>
    onLoad({ filter: /genai-prices[\\/]dist[\\/]index\.js$/ }, async ({ path }) => ({
      contents: (await readFile(path, "utf8")).replace(
        /^ {4}(?: {4})?(?:description|price_comments|name|context_window): (?:".*"|[\de]+),$|^ {4}(?:extractors|pricing_urls): \[\n[\s\S]*?^ {4}\],$/gm,
        "",
      ),
    })),
};

/** How a Lambda function is bundled: one small file that needs nothing from the runtime's own SDK. */
export const LAMBDA_BUNDLE: BuildOptions = {
  bundle: true,
  minify: true,
  plugins: [barePrices],
  platform: "node",
  format: "esm",
  target: "node20.19",
  // The SDK's ES modules shake down to the commands that are used.
  mainFields: ["module", "main"],
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
  outExtension: { ".js": ".mjs" },
  logLevel: "warning",
};
