import { defined } from "../../base/errors.ts";
import { gapLine } from "../../codec/history/parts.ts";
import { type GrowingTree, subtreesOf } from "../../proof/merkle.ts";

/**
 * The lines that one more line of a log adds to its excerpt, for a store that holds the first `held`
 * entries: none below that size, the gaps that stand for them all at it, and the line itself beyond.
 */
export function cutLine(line: string, tree: GrowingTree, held: number): string[] {
  if (tree.size !== held) return tree.size > held ? [line] : [];
  return subtreesOf({ start: 0, end: held }).map(({ level }, i) => gapLine(level, defined(tree.edge[i])));
}
