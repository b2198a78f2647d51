import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { recordSteps, STEPS } from "./support/long-run.ts";
import { bundleCase } from "./support/processes.ts";
import { median, seconds } from "./support/timing.ts";

/** Whole commands, on an export of a long run, as someone else's store meets it. */
export function checking(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const [data, file, key] = [join(folder, "store"), join(folder, "p.tseal"), join(folder, "key.pem")];
    const time = (...args: string[]) =>
      seconds(() => promisify(execFile)(process.execPath, args, { env: { HOME: folder } }));
    await recordSteps(data);
    await time("dist/cli.cjs", "key", "-o", key, "--data", data);
    const [floorProgram, rounds] = [
      await bundleCase("parse-and-hash"),
      [] as Record<"export" | "floor" | "verify" | "import", number>[],
    ];
    while (rounds.length < 3) {
      rounds.push({
        export: await time("dist/cli.cjs", "export", "-p", "p", "-o", file, "--data", data),
        floor: await time(floorProgram, file),
        verify: await time("dist/cli.cjs", "verify", file, "--trust", key),
        import: await time(
          "dist/cli.cjs",
          "import",
          file,
          "--trust",
          key,
          "--data",
          join(folder, `into-${rounds.length}`),
        ),
      });
    }
    console.log(
      `  ${STEPS} steps; parsing and hashing their blocks takes ${median(rounds.map(({ floor }) => floor)).toFixed(2)} s`,
    );
    for (const [name, target] of [
      ["export", ""],
      ["verify", " (target 2)"],
      ["import", " (target 6)"],
    ] as const) {
      const [took, ratio] = [
        median(rounds.map((round) => round[name])),
        median(rounds.map((round) => round[name] / round.floor)),
      ];
      console.log(`  ${name}: ${took.toFixed(2)} s, ${ratio.toFixed(1)} times that${target}`);
    }
  });
}
