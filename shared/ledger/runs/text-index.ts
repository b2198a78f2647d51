// What a package's calls say, folded and laid end to end, for searching. It is made from the log when a search needs it,
// a window of entries at a time, and any of it may be dropped. docs/reference/storage.md has the layout.
import { mapBounded, slices } from "../../base/async.ts";
import { hasCode } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import type { Turn } from "../../calls/dialect.ts";
import { SPAN_ROLES } from "../../calls/spans/span.ts";
import type { Entry } from "../../records/entry.ts";
import { isTrace, namedIn } from "../../runs/chain.ts";
import type { Happening, ReadCall } from "../../runs/messages.ts";
import { readCall } from "../../runs/read-call.ts";
import { happeningsIn } from "../../runs/read-run.ts";
import { SharedPieces } from "../../runs/shared-pieces.ts";
import { fold, textOfTurn } from "../../runs/text.ts";
import type { Item, Write } from "../../storage/table.ts";
import { itemKey, itemValue, jsonItem } from "../core/layout.ts";
import { entryOf, readLogLines } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import type { Window } from "./drop-index.ts";
import { PackageReader } from "./package-reader.ts";

export const WINDOW = 2048;
/** An import's one branch move stands for a whole run, so a window is filled in steps. */
const RUNS_PER_STEP = 64;
/** This many earlier links are read too, so that what a call repeats of them is not entered again. */
const LOOK_BACK = 8;
/** With three bytes to a character and its list of calls, a page fits one item. */
const PAGE_CHARACTERS = 100_000;
const PAGE_CALLS = 200;
const PAGES_PER_COMMIT = 8;
const [BETWEEN_TEXTS, BEFORE_CALLS] = ["\u0001", "\u0002"];

export type IndexedCall = [executionId: string, run: string | null];
type Said = { call: IndexedCall; texts: string[] };

/** Separators and what a table cannot hold become spaces, in a search as in the index. */
export function searchable(text: string): string {
  return fold(text).replace(/[\p{Cc}\p{Cs}]/gu, " ");
}

/** The calls of a page that hold a searchable text, newest first. */
export function callsHolding(page: string, wanted: string): IndexedCall[] {
  const [first, found] = [page.indexOf(wanted), new Set<number>()];
  const end = first < 0 ? -1 : page.lastIndexOf(BEFORE_CALLS);
  if (first >= end) return [];
  const { calls, holders } = JSON.parse(page.slice(end + 1)) as { calls: IndexedCall[]; holders: number[][] };
  for (const [i, text] of page.slice(0, end).split(BETWEEN_TEXTS).entries())
    if (text.includes(wanted)) for (const holder of holders[i] ?? []) found.add(holder);
  return calls.filter((_, i) => found.has(i)).reverse();
}

function pagesOf(said: readonly Said[]): string[] {
  const pages: string[] = [];
  let [calls, holders, characters] = [[] as IndexedCall[], new Map<string, number[]>(), 0];
  function close(): void {
    if (holders.size > 0)
      pages.push(
        [...holders.keys()].join(BETWEEN_TEXTS) +
          BEFORE_CALLS +
          JSON.stringify({ calls, holders: [...holders.values()] }),
      );
    [calls, holders, characters] = [[], new Map(), 0];
  }
  for (const { call, texts } of said) {
    for (const text of texts.flatMap(overlappingSlices)) {
      // A text that many runs share, such as their instructions, stands once on a page.
      const added = (): number => (holders.has(text) ? 0 : text.length) + 8;
      if (characters + added() > PAGE_CHARACTERS || calls.length >= PAGE_CALLS) close();
      characters += added();
      if (calls.at(-1) !== call) calls.push(call);
      holders.get(text)?.push(calls.length - 1) ?? holders.set(text, [calls.length - 1]);
    }
  }
  close();
  return pages;
}

/** Each is well formed, and any text that can be searched for lies whole in one. */
function overlappingSlices(text: string): string[] {
  const [step, overlap, result] = [PAGE_CHARACTERS / 4, LIMITS.searchCharacters + 2, [] as string[]];
  if (text.length <= step) return text ? [text] : [];
  for (let start = 0; start < text.length; start += step)
    result.push(text.slice(start, start + step + overlap).replace(/^[\udc00-\udfff]|[\ud800-\udbff]$/g, ""));
  return result;
}

/** Gives the texts of a call's messages that no call before it had. */
function novelty(): (read: ReadCall) => string[] {
  const [turns, texts] = [new WeakSet<Turn>(), new Set<string>()];
  return ({ prompt, answer }) =>
    [...prompt, ...answer].flatMap((turn) => {
      if (turns.has(turn)) return [];
      turns.add(turn);
      // By the slice, so that a message which grows from call to call is not entered whole each time.
      return overlappingSlices(searchable(textOfTurn(turn))).filter((text) => !texts.has(text) && texts.add(text));
    });
}

export class TextIndex {
  readonly #store: Store;
  readonly #packageId: string;
  readonly #size: number;

  constructor(store: Store, packageId: string, size: number) {
    this.#store = store;
    this.#packageId = packageId;
    this.#size = size;
  }

  /** A window's pages, newest first. It is brought up to date first; undefined if `hasTime` stops that halfway. */
  async pages(number: number, hasTime: () => boolean): Promise<string[] | undefined> {
    const [{ table }, packageId] = [this.#store, this.#packageId];
    const [key, end] = [itemKey.indexWindow(packageId, number), Math.min(this.#size, (number + 1) * WINDOW)];
    const [epoch, item] = [await table.get(itemKey.indexEpoch(packageId)), await table.get(key)];
    const stored: Window = item ? itemValue<Window>(item) : { next: number * WINDOW, pages: 0 };
    const keys = Array.from({ length: stored.pages }, (_, page) => itemKey.indexPage(packageId, number, page));
    const found = await table.getMany(keys, { bodies: true });
    // A window that has lost a page is made again.
    const isWhole = found.every((page) => page?.body !== undefined);
    const pages = isWhole ? found.map((page) => String(page?.body)) : [];
    let window: Window = isWhole ? stored : { next: number * WINDOW, pages: 0 };
    let saved: { epoch: Item | undefined; window: Item | undefined } | undefined = { epoch, window: item };
    while (window.next < end) {
      const { said, next, since } = await this.#step(window.next, end);
      const fresh = pagesOf(said);
      const earliest = [window.since, since].filter(Boolean).sort()[0];
      const total = pages.length + fresh.length;
      for (const some of fresh.length > 0 ? slices(fresh, PAGES_PER_COMMIT) : [[]]) {
        const [first, isLast] = [pages.length, pages.length + some.length === total];
        window = { next: isLast ? next : window.next, pages: pages.push(...some), since: earliest };
        saved &&= await this.#save(
          saved,
          jsonItem(key, window),
          some.map((body, i) => ({ ...itemKey.indexPage(packageId, number, first + i), value: "{}", body })),
        );
      }
      if (saved && window.next < end && !hasTime()) return undefined;
    }
    return pages.reverse();
  }

  /** Undefined if it could not: an erasure or another search came between, or the store is a read-only copy. */
  async #save(before: { epoch: Item | undefined; window: Item | undefined }, window: Item, pages: Item[]) {
    const unchanged = (put: Item, held: Item | undefined): Write => ({
      put,
      if: held ? { value: held.value } : "absent",
    });
    const epoch = before.epoch ?? jsonItem(itemKey.indexEpoch(this.#packageId), {});
    const writes = [unchanged(epoch, before.epoch), unchanged(window, before.window), ...pages.map((put) => ({ put }))];
    const failed = await this.#store.table
      .commit(writes)
      .catch((error: unknown) => (hasCode(error, "ERR_FORBIDDEN") ? [0] : Promise.reject(error)));
    return failed.length === 0 ? { epoch, window } : undefined;
  }

  async #step(start: number, end: number): Promise<{ said: Said[]; next: number; since: string | undefined }> {
    const [entries, moves] = [[] as (Entry | undefined)[], new Map<string, { from: string | null; to: string }>()];
    for (const line of await readLogLines(this.#store.table, this.#packageId, start, end)) {
      const entry = line.line.includes('"kind":"artifact"') ? undefined : entryOf(this.#packageId, line);
      if (entry?.kind === "branch") {
        if (!moves.has(entry.id) && moves.size === RUNS_PER_STEP) break;
        moves.set(entry.id, { from: (moves.get(entry.id) ?? entry).from, to: entry.to });
      }
      entries.push(entry);
    }
    const reader = new PackageReader(this.#store, this.#packageId, this.#size);
    const pieces = new SharedPieces(reader.lookUp);
    const inRuns = await mapBounded([...moves], 16, async ([name, { from, to }]) => {
      const fresh = await reader.links(to, from);
      const links = await (isTrace(fresh) ? reader.links(to) : reader.links(to, from, LOOK_BACK));
      const freshLogs = new Set(namedIn(fresh, SPAN_ROLES.logs));
      const isFresh = new Set(fresh.flatMap(({ executions }) => executions.map(({ executionId }) => executionId)));
      const [happenings, news] = [await happeningsIn(links, pieces), novelty()];
      const isNew = ({ step, sources = [] }: Happening): boolean =>
        isFresh.has(step.executionId ?? "") || sources.some((source) => freshLogs.has(source));
      for (const each of happenings) if (!isNew(each)) news(each.read);
      return happenings
        .filter(isNew)
        .flatMap(({ step: { executionId }, read }): Said[] =>
          executionId ? [{ call: [executionId, name], texts: news(read) }] : [],
        );
    });
    const loose = await mapBounded(
      await reader.looseCalls(entries),
      32,
      async (call): Promise<Said> => ({
        call: [call.executionId, null],
        texts: novelty()(await readCall(call, pieces)),
      }),
    );
    const said = [...inRuns.flat(), ...loose].filter(({ texts }) => texts.length > 0);
    return { said, next: start + entries.length, since: said.map(({ call: [id] }) => reader.storedAt(id)).sort()[0] };
  }
}
