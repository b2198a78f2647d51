import { defined } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { prefetch, type RangeSource } from "../../base/range-source.ts";
import { faultsInChunk, WHOLE_BLOCK_BYTES } from "./chunks.ts";
import { type Fault, MOST_FAULTS } from "./file.ts";
import type { Chunk } from "./outline.ts";

/** Neighbouring chunks are fetched together up to this size, and this many such runs are checked at once. */
const RUN_BYTES = 4 * MiB;
const RUNS_AT_ONCE = 4;
export async function faultsInChunks(source: RangeSource, chunks: readonly Chunk[]): Promise<Fault[]> {
  const faults: Fault[] = [];
  const runs = runsOf(chunks);
  async function work(): Promise<void> {
    for (const run of runs) {
      const [{ start }, { end }] = [defined(run[0]), defined(run.at(-1))];
      // A source that hashes by itself is at hand, and need not hand the data over.
      const near = end - start <= WHOLE_BLOCK_BYTES && !source.hashRanges ? await prefetch(source, start, end) : source;
      for (const chunk of run) faults.push(...(await faultsInChunk(near, chunk)).slice(0, MOST_FAULTS));
      if (faults.length >= MOST_FAULTS) return;
    }
  }
  await Promise.all(Array.from({ length: RUNS_AT_ONCE }, work));
  return faults.sort((a, b) => Number(a.block) - Number(b.block));
}

function* runsOf(chunks: readonly Chunk[]): Generator<Chunk[]> {
  let run: Chunk[] = [];
  for (const chunk of chunks) {
    if (run[0] && chunk.end - run[0].start > RUN_BYTES) {
      yield run;
      run = [];
    }
    run.push(chunk);
  }
  if (run.length > 0) yield run;
}
