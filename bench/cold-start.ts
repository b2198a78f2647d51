import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import type { FunctionName } from "../functions/routes.ts";
import { LAMBDA_BUNDLE } from "../scripts/bundling.ts";
import { awsEnvironment } from "../scripts/emulator/emulator.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { median } from "./support/timing.ts";

const ROUNDS = 21;

const CLIENTS: Record<FunctionName, string[]> = {
  capture: ["DynamoDB", "S3", "SQS"],
  revision: ["DynamoDB", "S3"],
  execution: ["DynamoDB", "S3"],
  replay: ["DynamoDB", "S3", "KMS"],
  migration: ["DynamoDB", "S3", "KMS", "SQS"],
  intake: ["DynamoDB", "S3"],
  runs: ["DynamoDB", "S3"],
  search: ["DynamoDB", "S3", "SQS"],
  admin: ["DynamoDB", "KMS"],
};

/** Loading makes no call, so any names will do, and nothing listens on this port. */
const ENVIRONMENT = {
  ...awsEnvironment("http://127.0.0.1:9"),
  ...Object.fromEntries(
    ["STORE_NAME", "TABLE", "BUCKET", "SEAL_BUCKET", "KEY", "JOB_QUEUE"].map((name) => [`THREADSEAL_${name}`, "none"]),
  ),
  THREADSEAL_EARLIER_KEYS: "[]",
  THREADSEAL_IAM_GRANTS: "[]",
  THREADSEAL_TRUSTED_KEYS: "[]",
};

/** The time that importing the file takes in a new process, without Node's own start. */
function loadMs(file: string): number {
  const script = `const start = performance.now(); await import("${pathToFileURL(file)}"); process.stdout.write(String(performance.now() - start));`;
  return Number(
    execFileSync(process.execPath, ["--input-type=module", "-e", script], {
      env: ENVIRONMENT,
      stdio: ["ignore", "pipe", "ignore"],
    }),
  );
}

/** Each API function's bundle, beside an empty handler that is bundled alike and makes the same AWS clients. */
export function coldStart(): Promise<void> {
  return inScratchFolder(async (folder) => {
    for (const [name, clients] of Object.entries(CLIENTS)) {
      const imports = clients.map((each) => `import { ${each}Client } from "@aws-sdk/client-${each.toLowerCase()}";`);
      const contents = `${imports.join("")} const clients = [${clients.map((each) => `new ${each}Client({})`)}]; export const handler = async () => clients.length;`;
      const [ours, empty] = [resolve(`dist/lambda/${name}/index.mjs`), join(folder, `${name}.mjs`)];
      await build({ ...LAMBDA_BUNDLE, stdin: { contents, resolveDir: "." }, outfile: empty });
      const rounds = Array.from({ length: ROUNDS }, () => ({ ours: loadMs(ours), empty: loadMs(empty) }));
      const [oursMs, emptyMs] = [median(rounds.map((round) => round.ours)), median(rounds.map((round) => round.empty))];
      const ratio = median(rounds.map((round) => round.ours / round.empty));
      console.log(
        `  ${name}: ${(statSync(ours).size / 1e6).toFixed(2)} MB, ${oursMs.toFixed(0)} ms, empty ${emptyMs.toFixed(0)} ms; ratio ${ratio.toFixed(2)}, target 1.5`,
      );
    }
  });
}
