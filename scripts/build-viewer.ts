// Bundles the viewer's script and style sheet, which clients/viewer/page.ts puts into one page.
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { brotliCompress, gzipSync } from "node:zlib";
import { build, type Metafile, type Plugin } from "esbuild";
import { toBase85 } from "../shared/base/base85.ts";
import { defined } from "../shared/base/errors.ts";
import { sha256Hex } from "../shared/base/platform.ts";
import { makeFolder, writeDurably } from "../shared/storage/local/durable-files.ts";
import { barePrices } from "./bundling.ts";

const forBrowser: Plugin = {
  name: "for-browser",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /\/platform\.ts$/ }, () => ({ path: resolve("shared/base/platform-browser.ts") }));
    // The zip library would be a third of the page, for a format that has nothing to verify.
    onResolve({ filter: /\/shadow-zip\.ts$/ }, () => ({ path: resolve("clients/viewer/browser/data/no-zips.ts") }));
    // Every zod schema can describe itself as JSON Schema, which only the OpenAPI document asks for.
    // Nor may the page compile one.
    onLoad({ filter: /zod.*(?:to-json-schema|json-schema-processors|compile)\.js$/ }, async ({ path }) => {
      const names = (await readFile(path, "utf8")).matchAll(/^export (?:const|function|class) (\w+)/gm);
      return { contents: `const no = () => {}; export { ${Array.from(names, ([, name]) => `no as ${name}`)} };` };
    });
    onLoad({ filter: /\.wasm$/ }, async ({ path }) => ({
      contents: toBase85(gzipSync(await readFile(path), { level: 9 })),
      loader: "text",
    }));
  },
};

const packedModules: Plugin = {
  name: "packed-modules",
  setup({ onResolve }) {
    onResolve({ filter: /\/timestamp\.ts$/ }, () => ({
      path: resolve("clients/viewer/browser/data/packed-timestamps.ts"),
    }));
    onResolve({ filter: /\/prices\.ts$/ }, () => ({ path: resolve("clients/viewer/browser/data/packed-prices.ts") }));
  },
};

/** The platform brings its decoder along, which checking a timestamp never calls. */
const withoutBrotli: Plugin = {
  name: "without-brotli",
  setup: ({ onLoad }) => onLoad({ filter: /\.wasm$/ }, () => ({ contents: "", loader: "text" })),
};

const FOR_PAGE = {
  bundle: true,
  minify: true,
  metafile: true,
  format: "iife",
  target: "es2023",
  tsconfig: "clients/viewer/browser/tsconfig.json",
  logLevel: "warning",
  // The decoder's loader can find its own file, but is always given it.
  logOverride: { "empty-import-meta": "silent" },
} as const;

/** Packing at the best quality takes seconds, and the libraries seldom change. */
async function packed(script: Uint8Array): Promise<string> {
  const path = `.cache/packed/${sha256Hex(script)}.85`;
  const kept = await readFile(path, "utf8").catch(() => undefined);
  if (kept) return kept;
  const made = toBase85(await promisify(brotliCompress)(script));
  await makeFolder(".cache/packed");
  await writeDurably(path, [Buffer.from(made)]);
  return made;
}

async function buildWorker(name: string): Promise<{ define: string; metafile: Metafile }> {
  const { outputFiles, metafile } = await build({
    ...FOR_PAGE,
    entryPoints: [`clients/viewer/browser/data/${name}-worker.ts`],
    write: false,
    plugins: [withoutBrotli, barePrices, forBrowser],
  });
  return { define: JSON.stringify(await packed(defined(outputFiles[0]).contents)), metafile };
}

export async function buildViewer(): Promise<{ metafile: Metafile }> {
  const [timestamps, prices] = await Promise.all([buildWorker("timestamp"), buildWorker("prices")]);
  const { metafile } = await build({
    ...FOR_PAGE,
    entryPoints: {
      "viewer/script": "clients/viewer/browser/main.tsx",
      "viewer/style": "clients/viewer/browser/style.css",
    },
    outdir: "dist",
    plugins: [forBrowser, packedModules],
    define: { PACKED_TIMESTAMP_WORKER: timestamps.define, PACKED_PRICES_WORKER: prices.define },
  });
  return {
    metafile: { ...metafile, inputs: { ...metafile.inputs, ...timestamps.metafile.inputs, ...prices.metafile.inputs } },
  };
}
