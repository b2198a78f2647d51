// Builds dist/: the package, the viewer, and one self-contained bundle for each Lambda function.
import { cp, readdir, rm, writeFile } from "node:fs/promises";
import { build } from "esbuild";
import { LAMBDA_FUNCTIONS } from "../functions/aws/settings.ts";
import manifest from "../package.json" with { type: "json" };
import { buildViewer } from "./build-viewer.ts";
import { barePrices, LAMBDA_BUNDLE } from "./bundling.ts";
import { noticesFor } from "./notices.ts";

/**
 * Every other library is bundled. That halves an install, spares each command hundreds of files, and keeps the AWS SDK at
 * the versions that were tested, whatever Node their successors need. The dependencies are the native modules.
 */
const external = Object.keys({
  ...manifest.dependencies,
  ...manifest.optionalDependencies,
  ...manifest.peerDependencies,
});

// The type declarations are another step's.
for (const name of await readdir("dist").catch(() => []))
  if (name !== "types") await rm(`dist/${name}`, { recursive: true });

const bundles = await Promise.all([
  buildViewer(),
  build({
    entryPoints: {
      cli: "clients/cli/main.ts",
      "writer-thread": "clients/recorder/writer-thread.ts",
      index: "clients/sdk/index.ts",
      codec: "clients/codec/index.ts",
      cdk: "infra/index.ts",
      vitest: "clients/testing/vitest.ts",
      "vitest-setup": "clients/testing/vitest-setup.ts",
      langgraph: "clients/langgraph/index.ts",
    },
    outdir: "dist",
    bundle: true,
    splitting: true,
    metafile: true,
    external,
    mainFields: LAMBDA_BUNDLE.mainFields,
    banner: LAMBDA_BUNDLE.banner,
    minifyWhitespace: true,
    plugins: [barePrices],
    platform: "node",
    format: "esm",
    target: "node20.19",
    logLevel: "warning",
  }),
  build({
    entryPoints: ["clients/recorder/hooks/node.ts"],
    outfile: "dist/hooks/node.cjs",
    bundle: true,
    metafile: true,
    platform: "node",
    // It is loaded into whichever Node the program runs on.
    target: "node14",
    logLevel: "warning",
  }),
  build({
    ...LAMBDA_BUNDLE,
    entryPoints: Object.fromEntries(LAMBDA_FUNCTIONS.map((name) => [`${name}/index`, `functions/${name}/lambda.ts`])),
    outdir: "dist/lambda",
    metafile: true,
  }),
]);
await cp("clients/recorder/hooks/sitecustomize.py", "dist/hooks/python/sitecustomize.py");
await writeFile("dist/NOTICES.txt", noticesFor(bundles.map(({ metafile }) => metafile)));

// The command itself is one CommonJS file, since starting Node's loader for ES modules would be a third of `--help`.
await build({
  entryPoints: ["dist/cli.js"],
  outfile: "dist/cli.cjs",
  bundle: true,
  define: { "import.meta.url": "__filename" },
  platform: "node",
  format: "cjs",
  target: "node20.19",
  logLevel: "warning",
  plugins: [
    {
      name: "commands-stay-on-demand",
      setup: ({ onResolve }) =>
        onResolve({ filter: /^\./ }, ({ kind, path }) => (kind === "dynamic-import" ? { path, external: true } : null)),
    },
  ],
});
