import { setImmediate as nextTurn } from "node:timers/promises";
import Database from "libsql";
import { backOff } from "../../base/async.ts";
import { messageOf, systemCode, ThreadsealError } from "../../base/errors.ts";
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

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS items (
    pk TEXT NOT NULL, sk TEXT NOT NULL, value TEXT NOT NULL, expires_at INTEGER, body TEXT, UNIQUE (pk, sk)
  );
  CREATE INDEX IF NOT EXISTS expiring ON items (expires_at) WHERE expires_at IS NOT NULL;`;

/** How long to wait for another process's write lock. */
const LOCK_WAIT_MS = 30_000;

// A blob sorts after every text, so x'ff' stands for "no upper bound".
const RANGE = "SELECT sk, value FROM items WHERE pk = ? AND sk >= ? AND sk <= coalesce(?, x'ff') AND sk <> ?";

interface PendingCommit {
  writes: readonly Write[];
  resolve(failed: number[]): void;
  reject(error: unknown): void;
}

/** The table in SQLite. Commits that arrive together share one transaction, and so one fsync. */
export class SqliteTable implements Table {
  readonly #database: Database.Database;
  readonly #sql: Record<"value" | "item" | "up" | "down" | "put" | "delete" | "expire", Database.Statement>;
  #pending: PendingCommit[] = [];
  #flushing: Promise<void> | undefined;
  #closed = false;

  static async open(path: string): Promise<SqliteTable> {
    const database = guarded(() => new Database(path));
    // Changing the journal mode does not wait for locks, so processes that start together retry.
    await whenUnlocked(() => database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; ${SCHEMA}`));
    return whenUnlocked(() => new SqliteTable(database));
  }

  private constructor(database: Database.Database) {
    this.#database = database;
    database.exec(
      "PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 4000; PRAGMA fullfsync = ON; PRAGMA busy_timeout = 2000",
    );
    const reader = (sql: string): Database.Statement => database.prepare(sql).raw();
    this.#sql = {
      value: reader("SELECT value FROM items WHERE pk = ? AND sk = ?"),
      item: reader("SELECT value, body FROM items WHERE pk = ? AND sk = ?"),
      up: reader(`${RANGE} ORDER BY sk LIMIT ?`),
      down: reader(`${RANGE} ORDER BY sk DESC LIMIT ?`),
      put: database.prepare(
        `INSERT INTO items VALUES (?, ?, ?, ?, ?) ON CONFLICT (pk, sk)
         DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at, body = excluded.body`,
      ),
      delete: database.prepare("DELETE FROM items WHERE pk = ? AND sk = ?"),
      expire: database.prepare("DELETE FROM items WHERE expires_at < ?"),
    };
  }

  async get(key: Key): Promise<Item | undefined> {
    return this.#use(() => this.#read(key, true));
  }

  async getMany(keys: readonly Key[], { bodies }: { bodies: boolean }): Promise<(Item | undefined)[]> {
    return this.#use(() => keys.map((key) => this.#read(key, bodies)));
  }

  async query({ pk, from = "", to, descending, after, limit }: Query): Promise<QueryPage> {
    const statement = descending ? this.#sql.down : this.#sql.up;
    const bounds = descending ? [from, after ?? to ?? null] : [after ?? from, to ?? null];
    const parameters = [pk, ...bounds, after ?? "", limit];
    // A long walk must let other requests in. The driver also frees a cursor only between turns.
    if (limit > 1) await nextTurn();
    const rows = this.#use(() => (limit > 1 ? statement.all(parameters) : [statement.get(parameters)]));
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

  commit(writes: readonly Write[]): Promise<number[]> {
    return new Promise((resolve, reject) => {
      this.#use(() => checkCommit(writes));
      this.#pending.push({ writes, resolve, reject });
      this.#flushing ??= this.#flush();
    });
  }

  async dropExpired(): Promise<void> {
    await whenUnlocked(() => this.#use(() => this.#sql.expire.run([Math.floor(Date.now() / 1000)])));
  }

  async close(): Promise<void> {
    await this.#flushing;
    if (this.#closed) return;
    this.#closed = true;
    // The driver keeps the file open until its statements are collected, so SQLite's own last checkpoint may never come.
    try {
      this.#database.exec("PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // The write-ahead log is durable as it is.
    }
    this.#database.close();
  }

  async #flush(): Promise<void> {
    while (this.#pending.length > 0) {
      await nextTurn();
      const batch = this.#pending;
      this.#pending = [];
      try {
        const outcomes = await whenUnlocked(() => this.#transact(batch));
        for (const [i, { resolve }] of batch.entries()) resolve(outcomes[i] ?? []);
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.#flushing = undefined;
  }

  #transact(batch: readonly PendingCommit[]): number[][] {
    this.#database.exec("BEGIN IMMEDIATE");
    try {
      const outcomes = batch.map(({ writes }) => this.#apply(writes));
      this.#database.exec("COMMIT");
      return outcomes;
    } catch (error) {
      if (this.#database.inTransaction) this.#database.exec("ROLLBACK");
      throw error;
    }
  }

  #apply(writes: readonly Write[]): number[] {
    const failed: number[] = [];
    for (const [position, write] of writes.entries()) {
      if (!("put" in write) || !write.if) continue;
      const wanted = write.if === "absent" ? undefined : write.if.value;
      if (this.#read(write.put, false)?.value !== wanted) failed.push(position);
    }
    if (failed.length > 0) return failed;
    for (const write of writes) {
      if ("delete" in write) {
        this.#sql.delete.run([write.delete.pk, write.delete.sk]);
      } else {
        const { pk, sk, value, expiresAt = null, body = null } = write.put;
        this.#sql.put.run([pk, sk, value, expiresAt, body]);
      }
    }
    return failed;
  }

  #read({ pk, sk }: Key, withBody: boolean): Item | undefined {
    const row = (withBody ? this.#sql.item : this.#sql.value).get([pk, sk]) as [string, (string | null)?] | undefined;
    if (!row) return undefined;
    const [value, body] = row;
    return body == null ? { pk, sk, value } : { pk, sk, value, body };
  }

  #use<T>(work: () => T): T {
    if (this.#closed) throw new ThreadsealError("ERR_UNAVAILABLE", "The store is closed");
    return guarded(work);
  }
}

function guarded<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw translate(error);
  }
}

async function whenUnlocked<T>(work: () => T): Promise<T> {
  const deadline = Date.now() + LOCK_WAIT_MS;
  for (let attempt = 0; ; attempt++) {
    try {
      return work();
    } catch (error) {
      if (!/database is locked/.test(messageOf(error)) || Date.now() > deadline) throw translate(error);
      await backOff(attempt, 2, 100);
    }
  }
}

function translate(error: unknown): ThreadsealError {
  if (error instanceof ThreadsealError) return error;
  const corrupt = /CORRUPT|NOTADB/.test(systemCode(error) ?? "") || /malformed|not a database/.test(messageOf(error));
  const code = corrupt ? "ERR_STORE_DAMAGED" : "ERR_UNAVAILABLE";
  return new ThreadsealError(code, `The store's database failed: ${messageOf(error)}`, { cause: error });
}
