// The demo's workflow: small, real text analysis. Each step is a pure function, so it can be run again anywhere.
import { compareText } from "../../../shared/base/text.ts";

export type Document = { name: string; text: string };
export type WordCounts = { documents: { name: string; words: number; counts: [word: string, count: number][] }[] };
export type Keywords = { keywords: { word: string; score: number }[] };
export type Strategy = "frequency" | "rarity";

const WORDS_KEPT = 200;

function wordsOf(text: string, shortest: number): string[] {
  return (text.toLowerCase().match(/\p{L}+/gu) ?? []).filter((word) => word.length >= shortest && word.length <= 40);
}

function ranked(scores: Map<string, number>): [string, number][] {
  return [...scores].sort(([a, first], [b, second]) => second - first || compareText(a, b));
}

export function countWords(documents: readonly Document[], { shortest }: { shortest: number }): WordCounts {
  return {
    documents: documents.map(({ name, text }) => {
      const words = wordsOf(text, shortest);
      const counts = new Map<string, number>();
      for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
      return { name, words: words.length, counts: ranked(counts).slice(0, WORDS_KEPT) };
    }),
  };
}

/** `frequency` takes the commonest words; `rarity` weighs each by how few documents use it (TF-IDF). */
export function pickKeywords(
  { documents }: WordCounts,
  { strategy, top }: { strategy: Strategy; top: number },
): Keywords {
  const [totals, spread] = [new Map<string, number>(), new Map<string, number>()];
  for (const [word, count] of documents.flatMap(({ counts }) => counts)) {
    totals.set(word, (totals.get(word) ?? 0) + count);
    spread.set(word, (spread.get(word) ?? 0) + 1);
  }
  const weight = (word: string): number =>
    strategy === "frequency" ? 1 : Math.log((documents.length + 1) / (spread.get(word) ?? 1));
  const scores = new Map([...totals].map(([word, total]) => [word, Math.round(total * weight(word))]));
  return {
    keywords: ranked(scores)
      .slice(0, top)
      .map(([word, score]) => ({ word, score })),
  };
}

/** The document that uses the keywords most densely. */
export function pickReading({ documents }: WordCounts, { keywords }: Keywords): { readFirst: string | null } {
  const wanted = new Set(keywords.map(({ word }) => word));
  const density = documents.map(({ name, words, counts }): [string, number] => [
    name,
    counts.reduce((sum, [word, count]) => sum + (wanted.has(word) ? count : 0), 0) / Math.max(1, words),
  ]);
  return { readFirst: ranked(new Map(density))[0]?.[0] ?? null };
}
