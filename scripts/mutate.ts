// Mutation testing of the code that the promises rest on. It takes most of an hour, so CI does not run it.
// Arguments replace the files to mutate. The report goes to .cache/mutation/.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

const HOME = resolve(".cache/mutation");
const VERSION = "9.6.1";

const MUTATED = [
  "shared/proof/*.ts",
  "shared/codec/history/*.ts",
  "shared/codec/container/{scan-container,statement}.ts",
  "shared/ledger/{sealing,import,access,erasure}/*.ts",
  "shared/ledger/core/caller.ts",
  "functions/api/access.ts",
  "!**/{results,origin-report}.ts",
];

mkdirSync(HOME, { recursive: true });
const stryker = `${HOME}/node_modules/@stryker-mutator`;
if (!existsSync(stryker)) {
  // Without its peers, so that it runs the project's own Vitest.
  const packages = ["core", "api", "vitest-runner"].map((name) => `@stryker-mutator/${name}@${VERSION}`);
  execFileSync("npm", ["install", "--prefix", HOME, "--legacy-peer-deps", ...packages], { stdio: "inherit" });
}
const given = process.argv.slice(2);
const config = {
  testRunner: "vitest",
  plugins: [`${stryker}/vitest-runner/dist/src/index.js`],
  vitest: { configFile: "vitest.mutation.config.ts", related: false },
  mutate: given.length > 0 ? given : MUTATED,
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
  jsonReporter: { fileName: `${HOME}/report.json` },
  htmlReporter: { fileName: `${HOME}/report.html` },
  concurrency: 2,
  dryRunTimeoutMinutes: 15,
};
writeFileSync(`${HOME}/stryker.json`, JSON.stringify(config));
execFileSync(process.execPath, [`${stryker}/core/bin/stryker.js`, "run", `${HOME}/stryker.json`], { stdio: "inherit" });
