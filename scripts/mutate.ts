// Mutation testing of the code that the promises rest on. It takes about an hour, so CI does not run it.
// Arguments name the areas to run. Their reports go to .cache/mutation/.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

const HOME = resolve(".cache/mutation");
const VERSION = "9.6.1";

/** Each has only the tests that are about it, since a mutant that survives runs all that reach it. */
const AREAS: Record<string, { mutate: string[]; tests: string[] }> = {
  proof: { mutate: ["shared/proof/*.ts"], tests: ["test/shared/proof/*.test.ts"] },
  verifier: {
    mutate: ["shared/codec/history/*.ts", "shared/codec/container/{scan-container,statement}.ts"],
    tests: [
      "test/shared/codec/{anchors,container,history}.test.ts",
      "test/shared/ledger/{import,partial,reading,trust}.test.ts",
    ],
  },
  sealing: {
    mutate: ["shared/ledger/sealing/*.ts"],
    tests: ["test/shared/ledger/{access,damage,partial,reading,turns}.test.ts"],
  },
  ledger: {
    mutate: ["shared/ledger/{import,access,erasure}/*.ts", "shared/ledger/core/caller.ts", "functions/api/access.ts"],
    tests: ["test/shared/ledger/{access,erasure,import,partial,trust,turns}.test.ts", "test/functions/access.test.ts"],
  },
};

mkdirSync(HOME, { recursive: true });
const stryker = `${HOME}/node_modules/@stryker-mutator`;
if (!existsSync(stryker)) {
  // Without its peers, so that it runs the project's own Vitest.
  const packages = ["core", "api", "vitest-runner"].map((name) => `@stryker-mutator/${name}@${VERSION}`);
  execFileSync("npm", ["install", "--prefix", HOME, "--legacy-peer-deps", ...packages], { stdio: "inherit" });
}
const config = {
  testRunner: "vitest",
  plugins: [`${stryker}/vitest-runner/dist/src/index.js`],
  vitest: { configFile: "vitest.mutation.config.ts", related: false },
  // Nearly every string here is a message. The few that are not, any test of the format would notice.
  mutator: { excludedMutations: ["StringLiteral"] },
  // Each of these needs every test to run again.
  ignoreStatic: true,
  ignorePatterns: [".cache", "cdk.out", "dist", "clients/python"],
  // Stryker rewrites this file with TypeScript's old API. No test needs it.
  tsconfigFile: "none",
  disableTypeChecks: false,
  tempDirName: `${HOME}/sandboxes`,
  reporters: ["json", "html", "progress-append-only", "clear-text"],
  clearTextReporter: { reportMutants: false, reportTests: false },
  concurrency: 2,
  dryRunTimeoutMinutes: 15,
};
const wanted = process.argv.slice(2);
for (const [name, { mutate, tests }] of Object.entries(AREAS)) {
  if (wanted.length > 0 && !wanted.includes(name)) continue;
  const reports = {
    jsonReporter: { fileName: `${HOME}/${name}.json` },
    htmlReporter: { fileName: `${HOME}/${name}.html` },
  };
  writeFileSync(
    `${HOME}/stryker.json`,
    JSON.stringify({ ...config, ...reports, mutate: [...mutate, "!**/{results,origin-report}.ts"] }),
  );
  execFileSync(process.execPath, [`${stryker}/core/bin/stryker.js`, "run", `${HOME}/stryker.json`], {
    stdio: "inherit",
    env: { ...process.env, THREADSEAL_MUTATION_TESTS: tests.join(" ") },
  });
}
