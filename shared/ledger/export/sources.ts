// Which imported logs an export carries, and how much of each.
import { defined, quote } from "../../base/errors.ts";
import { fromHex } from "../../base/platform.ts";
import { appendLine, gapLine } from "../../codec/history/parts.ts";
import { GrowingTree, type Hash, leafHash, nodeHash } from "../../proof/merkle.ts";
import type { Citation } from "../../records/entry.ts";
import { type Excerpt, listExcerpts, readExcerpt } from "../core/excerpts.ts";
import { storeDamaged } from "../core/layout.ts";
import { entryOf, type LogLine } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";

export interface CarriedExcerpt extends Excerpt {
  index: number;
  /** The entries to show; undefined for all. */
  only?: Set<number>;
}

/** The entries of other logs that the shown entries cite, and that no chosen excerpt holds yet. */
export class Citations {
  readonly #packageId: string;
  readonly #open = new Map<string, Set<number>>();

  constructor(packageId: string) {
    this.#packageId = packageId;
  }

  note(line: LogLine): void {
    const source: Citation | undefined = line.line.includes('"source":')
      ? entryOf(this.#packageId, line)?.source
      : undefined;
    if (source) this.#open.set(source.origin, (this.#open.get(source.origin) ?? new Set<number>()).add(source.index));
  }

  /** All excerpts from `base` on, and the cited lines of earlier ones. Citations point backwards, so one pass from the newest finds them all. */
  async choose(store: Store, base: number, end: number): Promise<CarriedExcerpt[]> {
    const all: CarriedExcerpt[] = [];
    for await (const excerpt of listExcerpts(store, this.#packageId)) if (excerpt.index < end) all.push(excerpt);
    if (base === 0) return all;
    const chosen: CarriedExcerpt[] = [];
    for (const excerpt of all.reverse()) {
      const [whole, cited] = [excerpt.index >= base, this.#open.get(excerpt.origin) ?? new Set<number>()];
      if (!whole && cited.size === 0) continue;
      const [tree, only, shown] = [new GrowingTree(), new Set<number>(), [] as LogLine[]];
      for await (const lines of readExcerpt(store, this.#packageId, excerpt)) {
        for (const line of lines) {
          const index = tree.size;
          if (appendLine(tree, line) !== "entry") continue;
          if (cited.delete(index) && !whole) only.add(index);
          if (whole || only.has(index)) shown.push({ index, line });
        }
        for (const line of shown.splice(0)) this.note(line);
      }
      if (whole || only.size > 0) chosen.unshift(whole ? excerpt : { ...excerpt, only });
    }
    for (const [origin, cited] of this.#open)
      if (cited.size > 0) throw storeDamaged(`The imported log ${quote(origin)} is missing entries that are cited`);
    return chosen;
  }
}

/** Passes a log's lines through, with the fewest gaps in place of the entries that are not in `only`. */
export async function* thinOut(batches: AsyncIterable<string[]>, only: ReadonlySet<number>): AsyncGenerator<string[]> {
  const hidden: { level: number; hash: Hash }[] = [];
  const gaps = (): string[] => hidden.splice(0).map(({ level, hash }) => gapLine(level, hash));
  let size = 0;
  for await (const lines of batches) {
    const shown: string[] = [];
    for (const line of lines) {
      const gap: [number, string] | undefined = line.startsWith("[") ? JSON.parse(line) : undefined;
      const isShown = !gap && only.has(size);
      let subtree = gap ? { level: gap[0], hash: fromHex(gap[1]) } : { level: 0, hash: leafHash(line) };
      size += 2 ** subtree.level;
      if (isShown) {
        shown.push(...gaps(), line);
        continue;
      }
      while (hidden.at(-1)?.level === subtree.level && size % 2 ** (subtree.level + 1) === 0) {
        subtree = { level: subtree.level + 1, hash: nodeHash(defined(hidden.pop()).hash, subtree.hash) };
      }
      hidden.push(subtree);
    }
    if (shown.length > 0) yield shown;
  }
  if (hidden.length > 0) yield gaps();
}
