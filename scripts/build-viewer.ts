// Bundles the viewer's script and style sheet, which clients/viewer/page.ts puts into one page.
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { build, type Metafile, type Plugin } from "esbuild";

const forBrowser: Plugin = {
  name: "for-browser",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /\/platform\.ts$/ }, () => ({ path: resolve("shared/base/platform-browser.ts") }));
    // The zip library would be a third of the page, for a format that has nothing to verify.
    onResolve({ filter: /\/shadow-zip\.ts$/ }, () => ({ path: resolve("clients/viewer/browser/data/no-zips.ts") }));
    onLoad({ filter: /\.wasm$/ }, async ({ path }) => ({
      contents: gzipSync(await readFile(path), { level: 9 }),
      loader: "base64",
    }));
  },
};

const packedTimestamps: Plugin = {
  name: "packed-timestamps",
  setup: ({ onResolve }) =>
    onResolve({ filter: /\/timestamp\.ts$/ }, () => ({
      path: resolve("clients/viewer/browser/data/packed-timestamps.ts"),
    })),
};

/** The platform brings its decoder along, which checking a timestamp never calls. */
const withoutBrotli: Plugin = {
  name: "without-brotli",
  setup: ({ onLoad }) => onLoad({ filter: /\.wasm$/ }, () => ({ contents: "", loader: "base64" })),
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

export async function buildViewer(): Promise<{ metafile: Metafile }> {
  const worker = await build({
    ...FOR_PAGE,
    entryPoints: ["clients/viewer/browser/data/timestamp-worker.ts"],
    write: false,
    plugins: [withoutBrotli, forBrowser],
  });
  const packed = gzipSync(worker.outputFiles[0]?.contents ?? "", { level: 9 }).toString("base64");
  const { metafile } = await build({
    ...FOR_PAGE,
    entryPoints: {
      "viewer/script": "clients/viewer/browser/main.tsx",
      "viewer/style": "clients/viewer/browser/style.css",
    },
    outdir: "dist",
    plugins: [forBrowser, packedTimestamps],
    define: { PACKED_TIMESTAMP_WORKER: JSON.stringify(packed) },
  });
  return { metafile: { ...metafile, inputs: { ...metafile.inputs, ...worker.metafile.inputs } } };
}
