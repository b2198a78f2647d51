// The table port, shaped by what DynamoDB can do. Every adapter enforces the same limits.
import { ThreadsealError } from "../base/errors.ts";
import { KiB, MiB } from "../base/limits.ts";
import { utf8Length } from "../base/platform.ts";

export const TABLE_LIMITS = {
  commitWrites: 100,
  commitBytes: 4 * MiB,
  itemBytes: 400 * KiB - 100,
  partitionKeyBytes: 2048,
  sortKeyBytes: 1024,
  pageBytes: MiB,
} as const;

export interface Key {
  pk: string;
  sk: string;
}

/** Texts are well-formed Unicode without NUL, which JSON guarantees. */
export interface Item extends Key {
  value: string;
  /** The bulky part, which a reader can leave behind. */
  body?: string;
  /** Seconds since 1970, some time after which the table drops the item. Not read back. */
  expiresAt?: number;
}

export type Write = { put: Item; if?: "absent" | { value: string } } | { delete: Key };

/** A range of one partition, in the order of the sort keys' UTF-8 bytes. */
export interface Query {
  pk: string;
  /** The lowest and highest sort keys wanted, inclusive. */
  from?: string;
  to?: string;
  descending?: boolean;
  /** Continue past this sort key, in the query's direction. */
  after?: string;
  limit: number;
}

export interface QueryPage {
  /** Without their bodies. */
  items: Item[];
  /** False only when the range holds nothing further. */
  more: boolean;
}

/**
 * All reads are strongly consistent. But while a commit is being applied, `getMany` and `query` may see
 * only part of it; `get` never does.
 */
export interface Table {
  /** Whether a commit that fails its conditions costs no more than a read, so that trying beats looking first. */
  readonly refusesCheaply: boolean;
  get(key: Key): Promise<Item | undefined>;
  /** One answer for each key, in order. Takes any number of keys, repeats too. */
  getMany(keys: readonly Key[], options: { bodies: boolean }): Promise<(Item | undefined)[]>;
  query(query: Query): Promise<QueryPage>;
  /**
   * Applies all the writes or none, durably. Returns the positions of those whose condition failed,
   * so an empty list means that it committed. No key may appear twice.
   */
  commit(writes: readonly Write[]): Promise<number[]>;
  /** Removes whatever traces of overwritten items the table can reach. `quickly` leaves out work that grows with the table. */
  scrub(quickly?: boolean): Promise<void>;
}

export function keyOf(write: Write): Key {
  return "put" in write ? write.put : write.delete;
}

/** One text for each key, for sets and maps. */
export function keyText({ pk, sk }: Key): string {
  return `${pk}\n${sk}`;
}

export function checkCommit(writes: readonly Write[]): void {
  const refuse = (cause: string): Error =>
    new ThreadsealError("ERR_TOO_LARGE", `The write does not fit the table: ${cause}`);
  if (writes.length > TABLE_LIMITS.commitWrites) throw refuse(`it has over ${TABLE_LIMITS.commitWrites} items`);
  if (new Set(writes.map((write) => keyText(keyOf(write)))).size < writes.length)
    throw new Error("A commit names one key twice");
  let total = 0;
  for (const write of writes) {
    const { pk, sk } = keyOf(write);
    const [pkBytes, skBytes] = [utf8Length(pk), utf8Length(sk)];
    if (pkBytes > TABLE_LIMITS.partitionKeyBytes || skBytes > TABLE_LIMITS.sortKeyBytes)
      throw refuse("a key is too long");
    const bytes =
      pkBytes + skBytes + ("put" in write ? utf8Length(write.put.value) + utf8Length(write.put.body ?? "") : 0);
    if (bytes > TABLE_LIMITS.itemBytes) throw refuse("an item is over 400 KB");
    total += bytes;
  }
  if (total > TABLE_LIMITS.commitBytes) throw refuse("it is over 4 MB");
}

/** Every item of a range, a page at a time. `limit` is the size of a page. */
export async function* queryPages(table: Table, query: Query): AsyncGenerator<Item[]> {
  for (let { after } = query; ; ) {
    const { items, more } = await table.query({ ...query, after });
    if (items.length > 0) yield items;
    after = items.at(-1)?.sk;
    if (!more || after === undefined) return;
  }
}

export async function* queryAll(table: Table, query: Omit<Query, "limit">): AsyncGenerator<Item> {
  for await (const items of queryPages(table, { ...query, limit: 500 })) yield* items;
}

/** The last item of a partition, or the last up to `to`. */
export async function lastItem(table: Table, pk: string, to?: string): Promise<Item | undefined> {
  return (await table.query({ pk, to, descending: true, limit: 1 })).items[0];
}

/** Like `getMany`, for items that another item has just shown to exist. An absence is confirmed by `get` before it counts. */
export async function getExpected(
  table: Table,
  keys: readonly Key[],
  options: { bodies: boolean },
): Promise<(Item | undefined)[]> {
  const items = await table.getMany(keys, options);
  for (const [i, key] of keys.entries()) items[i] ??= await table.get(key);
  return items;
}
