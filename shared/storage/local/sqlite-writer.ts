import { setImmediate as nextTurn } from "node:timers/promises";
import type { Write } from "../table.ts";
import { lacksSqlite, whenUnlocked } from "./sqlite-errors.ts";

// Each record dirties several index pages, so smaller pages cut the bytes that a commit must sync by a quarter.
const SETUP = `
  PRAGMA page_size = 2048; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
  PRAGMA secure_delete = ON;
  PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 16000;
  CREATE TABLE IF NOT EXISTS items (
    pk TEXT NOT NULL, sk TEXT NOT NULL, value TEXT NOT NULL, expires_at INTEGER, body TEXT, UNIQUE (pk, sk)
  );
  CREATE INDEX IF NOT EXISTS expiring ON items (expires_at) WHERE expires_at IS NOT NULL;`;

const SQL = {
  begin: "BEGIN IMMEDIATE",
  value: "SELECT value FROM items WHERE pk = ? AND sk = ?",
  put: `INSERT INTO items VALUES (?, ?, ?, ?, ?) ON CONFLICT (pk, sk)
        DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at, body = excluded.body`,
  delete: "DELETE FROM items WHERE pk = ? AND sk = ?",
  expire: "DELETE FROM items WHERE expires_at < ?",
};

/** The part of the driver's promise API that we use, which its own types leave as `any`. */
interface Connection {
  readonly inTransaction: boolean;
  exec(sql: string): Promise<void>;
  prepare(sql: string): Promise<Statement>;
  close(): void;
}

interface Statement {
  run(parameters: unknown[]): unknown;
  get(parameters: unknown[]): unknown;
  raw(): Statement;
}

interface Pending {
  apply(): number[];
  resolve(failed: number[]): void;
  reject(error: unknown): void;
}

/**
 * The connection that writes. Commits that arrive together share one transaction, and so one fsync.
 * That runs off the main thread, which meanwhile gathers the next group.
 */
export class SqliteWriter {
  readonly #connection: Connection;
  readonly #sql: Record<keyof typeof SQL, Statement>;
  #pending: Pending[] = [];
  #flushing: Promise<void> | undefined;

  static async open(path: string): Promise<SqliteWriter> {
    const { default: AsyncDatabase } = await import("libsql/promise").catch(lacksSqlite);
    const connection = await whenUnlocked(() => new AsyncDatabase(path, {}) as unknown as Connection);
    await whenUnlocked(() => connection.exec(SETUP));
    const sql = {} as Record<keyof typeof SQL, Statement>;
    for (const name of Object.keys(SQL) as (keyof typeof SQL)[])
      sql[name] = await whenUnlocked(() => connection.prepare(SQL[name]));
    sql.value.raw();
    return new SqliteWriter(connection, sql);
  }

  private constructor(connection: Connection, sql: Record<keyof typeof SQL, Statement>) {
    this.#connection = connection;
    this.#sql = sql;
  }

  commit(writes: readonly Write[]): Promise<number[]> {
    return this.#enqueue(() => this.#apply(writes));
  }

  async dropExpired(): Promise<void> {
    await this.#enqueue(() => {
      this.#sql.expire.run([Math.floor(Date.now() / 1000)]);
      return [];
    });
  }

  /** Rewrites the database and empties the write-ahead log, so that neither holds an old page. Commits wait meanwhile. */
  async scrub(quickly: boolean): Promise<void> {
    while (this.#flushing) await this.#flushing;
    const scrubbing = whenUnlocked(async () => {
      // Freed space is zeroed as it is freed, so a rewrite only adds what a page kept of a row that moved.
      if (!quickly) await this.#connection.exec("VACUUM");
      const [busy] = (await this.#connection.prepare("PRAGMA wal_checkpoint(TRUNCATE)")).raw().get([]) as [number];
      if (busy) throw new Error("database is locked");
    });
    this.#flushing = scrubbing.catch(() => {}).then(() => this.#flush());
    await scrubbing;
  }

  async close(): Promise<void> {
    await this.#flushing;
    // The driver keeps the file open until its statements are collected, so SQLite's own last
    // checkpoint may never come. If this one fails, the write-ahead log is durable as it is.
    await this.#connection.exec("PRAGMA wal_checkpoint(TRUNCATE)").catch(() => {});
    this.#connection.close();
  }

  #enqueue(apply: () => number[]): Promise<number[]> {
    return new Promise((resolve, reject) => {
      this.#pending.push({ apply, resolve, reject });
      this.#flushing ??= this.#flush();
    });
  }

  async #flush(): Promise<void> {
    while (this.#pending.length > 0) {
      await nextTurn();
      const group = this.#pending;
      this.#pending = [];
      try {
        const outcomes = await whenUnlocked(() => this.#transact(group));
        for (const [i, { resolve }] of group.entries()) resolve(outcomes[i] ?? []);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.#flushing = undefined;
  }

  async #transact(group: readonly Pending[]): Promise<number[][]> {
    this.#sql.begin.run([]);
    try {
      const outcomes = group.map(({ apply }) => apply());
      await this.#connection.exec("COMMIT");
      return outcomes;
    } catch (error) {
      if (this.#connection.inTransaction) await this.#connection.exec("ROLLBACK");
      throw error;
    }
  }

  #apply(writes: readonly Write[]): number[] {
    const failed: number[] = [];
    for (const [position, write] of writes.entries()) {
      if (!("put" in write) || !write.if) continue;
      const row = this.#sql.value.get([write.put.pk, write.put.sk]) as [string] | undefined;
      if (row?.[0] !== (write.if === "absent" ? undefined : write.if.value)) failed.push(position);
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
}
