import { execFile } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { promisify } from "node:util";
import { build } from "esbuild";

/** Makes a program of this folder run with no TypeScript loader to count in its time or memory. */
export async function bundleCase(name: string): Promise<string> {
  const outfile = `.cache/bench/${name}.mjs`;
  await build({
    entryPoints: [`bench/support/${name}.ts`],
    outfile,
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
  });
  return outfile;
}

/** Runs one in a process of its own, and gives the JSON that it prints. */
export async function runCase<Result>(name: string, args: readonly unknown[]): Promise<Result> {
  return JSON.parse(
    (await promisify(execFile)(process.execPath, [await bundleCase(name), ...args.map(String)])).stdout,
  );
}

/** For a peer that cannot pick its own. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  server.close();
  return port;
}
