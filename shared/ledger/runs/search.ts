import { mapBounded } from "../../base/async.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import type { SearchMatch } from "../../runs/shapes.ts";
import { excerptOf, textOfTurn } from "../../runs/text.ts";
import type { Caller } from "../core/caller.ts";
import { logSize, noPackage } from "../core/log-reader.ts";
import { decodeCursor, encodeCursor, type Page, type PageRequest } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import { getCall } from "./runs.ts";
import { callsHolding, searchable, TextIndex, WINDOW } from "./text-index.ts";

/** A page ends after this long, well inside the gateway's 30 seconds. */
const PAGE_MS = 8000;

/** The calls in which a text is first said in each run, newest first. The index only points: each match is read from its record. */
export async function searchRuns(
  store: Store,
  caller: Caller,
  { packageId, text, limit, cursor }: PageRequest & { packageId: string; text: string },
): Promise<Page<SearchMatch>> {
  const [wanted, size, deadline] = [searchable(text), await logSize(store.table, packageId), Date.now() + PAGE_MS];
  if (!wanted.trim() || wanted.length > LIMITS.searchCharacters)
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `text must have 1 to ${LIMITS.searchCharacters} characters, and not only spaces`,
    );
  if (size === 0) throw noPackage(packageId);
  const [index, items, newest] = [
    new TextIndex(store, packageId, size),
    [] as SearchMatch[],
    Math.floor((size - 1) / WINDOW),
  ];
  // A window grows at its new end, so a place in it is counted from the old one.
  let [window = newest, left = Number.POSITIVE_INFINITY] =
    decodeCursor(cursor, /^\d{1,15}(?: \d{1,15})?$/)
      ?.split(" ")
      .map(Number) ?? [];
  const stop = (): Page<SearchMatch> => ({
    items,
    nextCursor: encodeCursor(Number.isFinite(left) ? `${window} ${left}` : String(window)),
  });
  for (window = Math.min(window, newest); window >= 0; [window, left] = [window - 1, Number.POSITIVE_INFINITY]) {
    const pages =
      items.length < limit && Date.now() < deadline
        ? await index.pages(window, () => Date.now() < deadline)
        : undefined;
    if (!pages) return stop();
    const all = [
      ...new Map(pages.flatMap((page) => callsHolding(page, wanted)).map((call) => [call.join(), call])).values(),
    ];
    const due = all.slice(Math.max(0, all.length - left));
    const taken = due.slice(0, limit - items.length);
    const matches = await mapBounded(taken, 16, async ([executionId, run]) => {
      const { prompt, answer } = await getCall(store, caller, executionId, packageId);
      for (const turn of [...prompt, ...answer].reverse()) {
        const excerpt = excerptOf(textOfTurn(turn).replace(/[\p{Cc}\p{Cs}]/gu, " "), wanted);
        if (excerpt !== undefined) return { packageId, run, executionId, excerpt };
      }
      return [];
    });
    items.push(...matches.flat());
    left = due.length - taken.length;
    if (left > 0) return stop();
  }
  return { items, nextCursor: null };
}
