import type { Page } from "../../shared/ledger/core/paging.ts";

/**
 * Every item of a paged list.
 *
 * @example
 * for await (const revision of paginate((cursor) => client.listRevisions("trip", { cursor }))) console.log(revision.message);
 */
export async function* paginate<T>(readPage: (cursor: string | undefined) => Promise<Page<T>>): AsyncGenerator<T> {
  let cursor: string | undefined;
  do {
    const page = await readPage(cursor);
    yield* page.items;
    cursor = page.nextCursor ?? undefined;
  } while (cursor !== undefined);
}
