import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { awsEnvironment } from "./emulator.ts";

export interface Deployment {
  url: string;
  table: string;
  bucket: string;
  /** All those of the data stack. */
  outputs: Record<string, string>;
}

function cdk(endpoint: string, args: string[], cwd?: string): Promise<unknown> {
  return promisify(execFile)("npx", ["cdk", ...args, "--no-notices"], {
    cwd,
    env: awsEnvironment(endpoint),
    maxBuffer: 2 ** 26,
  });
}

export async function bootstrap(endpoint: string): Promise<void> {
  await cdk(endpoint, ["bootstrap", "--output", ".cache/cdk-bootstrap"]);
}

/** Runs the real `cdk deploy --all` against the emulator, in this checkout or in `checkout`. */
export async function deploy(
  endpoint: string,
  storeName: string,
  context: Record<string, unknown> = {},
  checkout?: string,
): Promise<Deployment> {
  const file = resolve(`.cache/${storeName}.outputs.json`);
  const options = Object.entries({ storeName, ...context }).flatMap(([name, value]) => [
    "-c",
    `${name}=${JSON.stringify(value)}`,
  ]);
  await cdk(
    endpoint,
    [
      "deploy",
      "--all",
      "--progress",
      "errors-only",
      "--require-approval",
      "never",
      "--outputs-file",
      file,
      "--output",
      resolve(`.cache/cdk-${storeName}`),
      ...options,
    ],
    checkout,
  );
  const outputs = JSON.parse(readFileSync(file, "utf8"));
  const apiId = /\/\/(\w+)\./.exec(outputs[`${storeName}Api`].Url)?.[1];
  const data = outputs[`${storeName}Data`];
  // The emulator also answers by path, which needs no name to be resolved.
  return {
    url: `${endpoint}/_aws/execute-api/${apiId}/$default`,
    table: data.Table,
    bucket: data.Bucket,
    outputs: data,
  };
}

export async function destroy(endpoint: string, storeName: string, stack: "Api" | "Data" = "Api"): Promise<void> {
  await cdk(endpoint, ["destroy", storeName + stack, "--exclusively", "--force", "--app", `.cache/cdk-${storeName}`]);
}
