import { setImmediate as nextTurn } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import type Database from "libsql";
import { defined, ThreadsealError } from "../../base/errors.ts";
import {
  checkCommit,
  type Item,
  type Key,
  type Query,
  type QueryPage,
  TABLE_LIMITS,
  type Table,
  type Write,
} from "../table.ts";
import { lacksSqlite, translate, whenUnlocked } from "./sqlite-errors.ts";
import { SqliteWriter } from "./sqlite-writer.ts";

// A blob sorts after every text, so x'ff' stands for "no upper bound".
const RANGE = "SELECT sk, value FROM items WHERE pk = ? AND sk >= ? AND sk <= coalesce(?, x'ff') AND sk <> ?";

/** The table in SQLite. Reads have a connection of their own, so they see only what is durable. */
export class SqliteTable implements Table {
  readonly refusesCheaply = true;
  readonly #writer: SqliteWriter | undefined;
  readonly #reader: Database.Database;
  readonly #sql: Record<"value" | "item" | "up" | "down" | "first" | "last", Database.Statement>;
  #closed = false;

  static async open(path: string): Promise<SqliteTable> {
    const writer = await SqliteWriter.open(path);
    return SqliteTable.#reading(path, writer);
  }

  /** For a database with no write-ahead log, which nobody changes meanwhile. It makes no file, and takes no commit. */
  static openUnchanging(path: string): Promise<SqliteTable> {
    return SqliteTable.#reading(`${pathToFileURL(path)}?immutable=1`, undefined);
  }

  static async #reading(path: string, writer: SqliteWriter | undefined): Promise<SqliteTable> {
    const { default: Reader } = await import("libsql").catch(lacksSqlite);
    return whenUnlocked(() => new SqliteTable(writer, new Reader(path)));
  }

  private constructor(writer: SqliteWriter | undefined, reader: Database.Database) {
    this.#writer = writer;
    this.#reader = reader;
    // A reader waits only in the moments when another process recovers or removes the write-ahead log.
    reader.exec("PRAGMA busy_timeout = 10000; PRAGMA query_only = ON");
    const prepare = (sql: string): Database.Statement => reader.prepare(sql).raw();
    this.#sql = {
      value: prepare("SELECT value FROM items WHERE pk = ? AND sk = ?"),
      item: prepare("SELECT value, body FROM items WHERE pk = ? AND sk = ?"),
      up: prepare(`${RANGE} ORDER BY sk LIMIT ?`),
      down: prepare(`${RANGE} ORDER BY sk DESC LIMIT ?`),
      // Separate statements, because the driver's `get` reuses the parameters of an earlier `all`.
      first: prepare(`${RANGE} ORDER BY sk LIMIT ?`),
      last: prepare(`${RANGE} ORDER BY sk DESC LIMIT ?`),
    };
  }

  async get(key: Key): Promise<Item | undefined> {
    return this.#use(() => this.#read(key, true));
  }

  async getMany(keys: readonly Key[], { bodies }: { bodies: boolean }): Promise<(Item | undefined)[]> {
    return this.#use(() => keys.map((key) => this.#read(key, bodies)));
  }

  async query({ pk, from = "", to, descending, after, limit }: Query): Promise<QueryPage> {
    const [many, one] = descending ? [this.#sql.down, this.#sql.last] : [this.#sql.up, this.#sql.first];
    const bounds = descending ? [from, after ?? to ?? null] : [after ?? from, to ?? null];
    const parameters = [pk, ...bounds, after ?? "", limit];
    // A long walk must let other requests in. The driver also frees a cursor only between turns.
    if (limit > 1) await nextTurn();
    const rows = this.#use(() => (limit > 1 ? many.all(parameters) : [one.get(parameters)]));
    const items: Item[] = [];
    let bytes = 0;
    for (const row of rows as ([string, string] | undefined)[]) {
      if (!row) break;
      if (bytes >= TABLE_LIMITS.pageBytes) return { items, more: true };
      items.push({ pk, sk: row[0], value: row[1] });
      bytes += row[1].length;
    }
    return { items, more: items.length === limit };
  }

  async commit(writes: readonly Write[]): Promise<number[]> {
    this.#use(() => checkCommit(writes));
    return defined(this.#writer).commit(writes);
  }

  async scrub(quickly = false): Promise<void> {
    await this.#use(() => this.#writer?.scrub(quickly));
  }

  async dropExpired(): Promise<void> {
    await this.#use(() => this.#writer?.dropExpired());
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#reader.close();
    await this.#writer?.close();
  }

  #read({ pk, sk }: Key, withBody: boolean): Item | undefined {
    const row = (withBody ? this.#sql.item : this.#sql.value).get([pk, sk]) as [string, (string | null)?] | undefined;
    if (!row) return undefined;
    const [value, body] = row;
    return body == null ? { pk, sk, value } : { pk, sk, value, body };
  }

  /** Every call goes through here, because the driver aborts the process if a closed connection is used. */
  #use<T>(work: () => T): T {
    if (this.#closed) throw new ThreadsealError("ERR_UNAVAILABLE", "The store is closed");
    try {
      return work();
    } catch (error) {
      throw translate(error);
    }
  }
}
