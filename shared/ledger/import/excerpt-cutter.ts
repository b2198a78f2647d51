import { defined } from "../../base/errors.ts";
import { toHex } from "../../base/platform.ts";
import { gapLine } from "../../codec/history-parts.ts";
import { type GrowingTree, subtreesOf } from "../../proof/merkle.ts";

/** Cuts, from the lines of one log in a container, the excerpt that is new to a store holding its first `held` entries. */
export class ExcerptCutter {
  /** The log's root at `held`, once the lines have passed exactly through that size. */
  rootAtHeld: string | undefined;
  /** Whether the container leaves out entries that the store does not hold either. */
  lacksEntries = false;
  readonly held: number;

  constructor(held: number) {
    this.held = held;
  }

  /** The excerpt's lines that follow from one more line, which `tree` already holds. */
  cut(line: string, tree: GrowingTree): string[] {
    if (tree.size > this.held) {
      this.lacksEntries ||= line.startsWith("[");
      return [line];
    }
    if (tree.size < this.held) return [];
    this.rootAtHeld = toHex(tree.root());
    return subtreesOf({ start: 0, end: this.held }).map(({ level }, i) => gapLine(level, defined(tree.edge[i])));
  }
}
