export interface LaneRow {
  /** The revision's own lane. */
  lane: number;
  /** The lanes that come from above and end in it. */
  joining: number[];
  /** The lanes that pass it by. */
  passing: number[];
  hasParent: boolean;
}

/** Past this many lines side by side, the rest share the last lane. */
const MOST_LANES = 8;

/** Lays out a forest whose nodes each come before their parent. */
export function layOut(nodes: readonly { revisionHash: string; parentRevisionHash: string | null }[]): LaneRow[] {
  /** The node that each lane is heading for. */
  const lanes: (string | null)[] = [];
  return nodes.map(({ revisionHash, parentRevisionHash }) => {
    const where = (isIt: (awaited: string | null) => boolean): number[] =>
      lanes.flatMap((awaited, i) => (isIt(awaited) ? [i] : []));
    const [joining, passing] = [
      where((awaited) => awaited === revisionHash),
      where((awaited) => awaited !== null && awaited !== revisionHash),
    ];
    const lane = joining[0] ?? where((awaited) => awaited === null)[0] ?? Math.min(lanes.length, MOST_LANES - 1);
    for (const joined of joining) lanes[joined] = null;
    lanes[lane] = parentRevisionHash;
    return { lane, joining, passing, hasParent: parentRevisionHash !== null };
  });
}
