import { MiB } from "../../base/limits.ts";

const [MOST_BLOCKS, MOST_BYTES] = [64, 8 * MiB];

/** Gives results in order, while a few later ones are under way: MAIF's signatures are most of its work, and take other threads. */
export async function* inWindow<Result>(
  started: AsyncIterable<{ size: number; result: Promise<Result> }>,
): AsyncGenerator<Result> {
  const open: { size: number; result: Promise<Result> }[] = [];
  let bytes = 0;
  for await (const each of started) {
    // A failure is met when its turn comes.
    each.result.catch(() => {});
    open.push(each);
    for (bytes += each.size; open[0] && (open.length > MOST_BLOCKS || bytes > MOST_BYTES); open.shift()) {
      yield await open[0].result;
      bytes -= open[0].size;
    }
  }
  for (const { result } of open) yield await result;
}
