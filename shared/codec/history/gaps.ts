import { defined } from "../../base/errors.ts";
import type { Span } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import type { SealedLog } from "./logs.ts";

const MOST_GAPS_NAMED = 20;

function overlap(these: readonly Span[], those: readonly Span[]): Span[] {
  const shared: Span[] = [];
  for (let [i, j] = [0, 0]; i < these.length && j < those.length; ) {
    const [a, b] = [defined(these[i]), defined(those[j])];
    const [start, end] = [Math.max(a.start, b.start), Math.min(a.end, b.end)];
    if (start < end) shared.push({ start, end });
    if (a.end < b.end) i++;
    else j++;
  }
  return shared;
}

/** A log may have come in over several imports, so an entry is missing only if every part of that log leaves it out. */
export function missingUnder(seal: Seal, logs: readonly SealedLog[]): { missing: number; gaps: Span[] } {
  const gaps = logs
    .filter((log) => log.seal.origin === seal.origin)
    .reduce<Span[]>(
      (unseen, log) => overlap(unseen, [...log.gaps, { start: log.seal.size, end: seal.size }]),
      [{ start: 0, end: seal.size }],
    );
  const joined: Span[] = [];
  for (const gap of gaps) {
    const last = joined.at(-1);
    if (last?.end === gap.start) last.end = gap.end;
    else joined.push(gap);
  }
  return {
    missing: joined.reduce((sum, { start, end }) => sum + end - start, 0),
    gaps: joined.slice(0, MOST_GAPS_NAMED),
  };
}
