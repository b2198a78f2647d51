import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { connect } from "../clients/sdk/index.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";

/** Runs the built command, and gives the most memory that its process held. */
async function peakMegabytes(...args: string[]): Promise<number> {
  const probe = "data:text/javascript,process.on('exit',()=>console.error(process.resourceUsage().maxRSS))";
  const { stderr } = await promisify(execFile)(process.execPath, ["--import", probe, "dist/cli.cjs", ...args]);
  return (Number(stderr.trim().split("\n").at(-1)) * 1024) / 1e6;
}

export function moveMillion(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const [data, file] = [join(folder, "source"), join(folder, "p.tseal")];
    const source = await connect({ data });
    for (let first = 0; first < 1e6; first += 80) {
      await source.commitBatch({
        packageId: "p",
        artifacts: Array.from({ length: 80 }, (_, n) => ({ schema: "bench.v1", payload: first + n })),
      });
    }
    await source.close();
    const out = await peakMegabytes("export", "-p", "p", "-o", file, "--data", data);
    const into = await peakMegabytes("import", file, "--allow-untrusted", "--data", join(folder, "target"));
    console.log(
      `  a million small records: export ${out.toFixed(0)} MB, import ${into.toFixed(0)} MB of memory, target 512`,
    );
  });
}
