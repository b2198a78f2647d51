import * as z from "zod";
import { fromUtf8 } from "../../base/bytes.ts";
import { ThreadsealError } from "../../base/errors.ts";
import { utf8Length } from "../../base/platform.ts";
import { text } from "../../records/fields.ts";
import type { Item } from "../../storage/table.ts";
import type { Store } from "./store.ts";

export interface Page<T> {
  items: T[];
  /** Pass it as `cursor` for the next page; null after the last. A page may be short, even empty, and not be the last. */
  nextCursor: string | null;
}

export function pageOf<T extends z.ZodType>(item: T) {
  return z.object({ items: z.array(item), nextCursor: text.nullable() });
}

export interface PageRequest {
  limit: number;
  cursor?: string;
}

export function encodeCursor(position: string): string {
  return Buffer.from(position).toString("base64url");
}

export function decodeCursor(cursor: string | undefined, shape = /^\P{Cc}{1,600}$/u): string | undefined {
  if (cursor === undefined) return undefined;
  const position = fromUtf8(Buffer.from(cursor, "base64url"));
  if (
    position !== undefined &&
    shape.test(position) &&
    utf8Length(position) <= 1024 &&
    encodeCursor(position) === cursor
  )
    return position;
  throw new ThreadsealError("ERR_INVALID_INPUT", "cursor is not one that this list gave out");
}

/** Candidates for a page, each with the position from which the list goes on after it. */
export interface Candidates<T> {
  found: { value: T; position: string }[];
  /** Where the list goes on after all of them; undefined at its end. */
  next: string | undefined;
}

export function toPage<T>({ found, next }: Candidates<T>): Page<T> {
  return { items: found.map(({ value }) => value), nextCursor: next === undefined ? null : encodeCursor(next) };
}

export async function readPartition(
  store: Store,
  pk: string,
  { limit, cursor }: PageRequest,
): Promise<Candidates<Item>> {
  // One more than asked for shows whether the list ends here.
  const { items, more } = await store.table.query({ pk, after: decodeCursor(cursor), limit: limit + 1 });
  const found = items.slice(0, limit).map((value) => ({ value, position: value.sk }));
  return { found, next: more || items.length > limit ? found.at(-1)?.position : undefined };
}

export function mapFound<T, R>({ found, next }: Candidates<T>, map: (value: T) => R): Candidates<R> {
  return { found: found.map(({ value, position }) => ({ value: map(value), position })), next };
}
