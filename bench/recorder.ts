import { execFile } from "node:child_process";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { awsEnvironment } from "../scripts/emulator/emulator.ts";
import { withServer } from "../scripts/with-server.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { bundleCase } from "./support/processes.ts";

async function bytesUnder(folder: string): Promise<number> {
  const stats = await Promise.all((await readdir(folder, { recursive: true })).map((name) => stat(join(folder, name))));
  return stats.reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);
}

export async function recorder(): Promise<void> {
  const program = await bundleCase("conversation");
  await withServer([program, "model"], (url) =>
    inScratchFolder(async (folder) => {
      const [data, file] = [join(folder, "store"), join(folder, "run.tseal")];
      const env = {
        ...awsEnvironment(url),
        HOME: folder,
        OPENAI_BASE_URL: url,
        ANTHROPIC_BASE_URL: url,
        THREADSEAL_DATA: data,
      };
      const node = async (...args: string[]): Promise<string> =>
        (await promisify(execFile)(process.execPath, args, { env })).stdout;
      const direct = JSON.parse(await node(program, "agent"));
      const proxied = JSON.parse(
        await node("dist/cli.cjs", "run", "-p", "p", "--", process.execPath, program, "agent"),
      );
      const stored = await bytesUnder(data);
      await node("dist/cli.cjs", "export", "-p", "p", "-o", file);
      const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;
      console.log(
        `  500 calls, ${megabytes(proxied.sent)} sent: ${megabytes(stored)} in the store (target 10), ${megabytes((await stat(file)).size)} exported (target 3)`,
      );
      console.log(
        `  median time to first byte: ${proxied.firstByteMs.toFixed(2)} ms, and ${direct.firstByteMs.toFixed(2)} ms direct; the proxy adds ${(proxied.firstByteMs - direct.firstByteMs).toFixed(2)} ms (target 3)`,
      );
    }),
  );
}
