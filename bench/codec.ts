import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { defined } from "../shared/base/errors.ts";
import { GiB, KiB, MiB } from "../shared/base/limits.ts";
import { inScratchFolder } from "../shared/storage/local/durable-files.ts";
import { runCase } from "./support/processes.ts";
import { prose } from "./support/prose.ts";
import { median } from "./support/timing.ts";

const RACES = [
  { count: 10_000, size: KiB, content: "random", ways: { fast: 12, maif: 2 } },
  { count: 10_000, size: KiB, content: "text", ways: { fast: 8 } },
  { count: 256, size: MiB, content: "random", ways: { fast: 4, maif: 2 } },
  { count: 256, size: MiB, content: "text", ways: { fast: 1.5, none: 4 } },
];
/** More than any window of the compressor's, so that going round it again gains nothing. */
const CORPUS_BYTES = 32 * MiB;

const run = <Result>(...args: unknown[]): Promise<Result> => runCase("codec-cases", args);

type Rounds<Keys extends string> = Record<Keys, number>[];
const middle = <Round>(rounds: Round[], figure: (round: Round) => number): number => median(rounds.map(figure));

export function codec(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const path = join(folder, "bench.tseal");
    for (const size of [MiB, GiB]) {
      const rounds = await run<Rounds<"plain" | "verify">>("verify", path, GiB / size, size);
      const rate = (key: "plain" | "verify"): string => (GiB / 1e9 / middle(rounds, (round) => round[key])).toFixed(2);
      const share = middle(rounds, ({ plain, verify }) => plain / verify);
      console.log(
        `  verify 1 GiB in blocks of ${size / MiB} MiB: ${rate("verify")} GB/s; reading and hashing on one core ${rate("plain")} GB/s; ${Math.round(share * 100)}% (target 80%)`,
      );
    }
  });
}

/** Writing and verifying, beside the MAIF that `python3` can import. Without one, it gives only our times. */
export function maif(): Promise<void> {
  return inScratchFolder(async (folder) => {
    writeFileSync(join(folder, "random"), randomBytes(CORPUS_BYTES));
    writeFileSync(join(folder, "text"), prose(CORPUS_BYTES));
    for (const { count, size, content, ways } of RACES) {
      const corpus = join(folder, content);
      const rounds: { theirs: number; ours: { seconds: number; share: number }[] }[] = [];
      while (rounds.length < 3) {
        const args = ["bench/support/maif-race.py", join(folder, "theirs.maif"), corpus, String(count), String(size)];
        const theirs = await promisify(execFile)("python3", args).then(
          ({ stdout }) => Number(stdout),
          () => Number.NaN,
        );
        rmSync(join(folder, "theirs.maif"), { force: true });
        const ours: (typeof rounds)[number]["ours"] = [];
        for (const way of Object.keys(ways)) {
          const path = join(folder, way === "maif" ? "ours.maif" : "ours.tseal");
          ours.push(await run("roundTrip", path, count, size, corpus, way === "maif" ? "none" : way));
          rmSync(path);
        }
        rounds.push({ theirs, ours });
      }
      console.log(
        `  ${count} × ${size / KiB} KiB, ${content}: MAIF takes ${middle(rounds, ({ theirs }) => theirs).toFixed(2)} s`,
      );
      for (const [i, [way, target]] of Object.entries(ways).entries()) {
        const of = (figure: (ours: { seconds: number; share: number }, theirs: number) => number): string =>
          middle(rounds, ({ ours, theirs }) => figure(defined(ours[i]), theirs)).toFixed(2);
        console.log(
          `    ${way}: ${of(({ seconds }) => seconds)} s, ${of(({ seconds }, theirs) => theirs / seconds)} times its speed (target ${target}), in ${of(({ share }) => share)} of the blocks' size`,
        );
      }
    }
  });
}

export function hugeContainer(): Promise<void> {
  return inScratchFolder(async (folder) => {
    const result = await run<Record<"size" | "largest" | "peak" | "idle" | "reads" | "readBytes", number>>(
      "huge",
      join(folder, "huge.tseal"),
    );
    console.log(
      `  ${(result.size / GiB).toFixed(2)} GiB, with a block of ${(result.largest / GiB).toFixed(2)} GiB, written and verified in ${Math.round(result.peak / 1e6)} MB (target 256; ${Math.round(result.idle / 1e6)} MB before starting)`,
    );
    console.log(
      `  one small block: ${result.reads} ranged reads (target 4) of ${Math.round(result.readBytes / 1e3)} kB`,
    );
  });
}
