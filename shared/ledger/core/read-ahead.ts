import { MiB } from "../../base/limits.ts";
import { READS_AT_ONCE } from "../../storage/blobs.ts";

/** Each read counts for at least a share of this, which bounds their number too. */
const AHEAD_BYTES = READS_AT_ONCE * MiB;
const AHEAD_ITEMS = 500;

/**
 * Gives what `load` makes of each item, in order, with the next ones already under way.
 * `bytesOf` says how much an item's read holds in memory, or gives undefined if it reads no blob.
 */
export async function* readAhead<Item, Loaded>(
  items: Iterable<Item> | AsyncIterable<Item>,
  load: (item: Item) => Promise<Loaded>,
  bytesOf: (item: Item) => number | undefined,
): AsyncGenerator<Loaded> {
  const ahead: { loading: Promise<Loaded>; bytes: number }[] = [];
  let held = 0;
  for await (const item of items) {
    const size = bytesOf(item);
    const [loading, bytes] = [load(item), size === undefined ? 0 : Math.max(MiB, Number(size) || 0)];
    // Its failure is thrown when its turn comes.
    loading.catch(() => {});
    ahead.push({ loading, bytes });
    held += bytes;
    for (
      let [first] = ahead;
      first && (held === 0 || held >= AHEAD_BYTES || ahead.length >= AHEAD_ITEMS);
      [first] = ahead
    ) {
      ahead.shift();
      held -= first.bytes;
      yield await first.loading;
    }
  }
  for (const { loading } of ahead) yield await loading;
}
