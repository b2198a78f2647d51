import { backOff } from "../../base/async.ts";
import { messageOf, systemCode, ThreadsealError } from "../../base/errors.ts";
import { lacksNative } from "../../base/native.ts";

/** How long to wait for another process's lock. */
const LOCK_WAIT_MS = 30_000;

export function translate(error: unknown): ThreadsealError {
  if (error instanceof ThreadsealError) return error;
  const corrupt = /CORRUPT|NOTADB/.test(systemCode(error) ?? "") || /malformed|not a database/.test(messageOf(error));
  const code = corrupt ? "ERR_STORE_DAMAGED" : "ERR_UNAVAILABLE";
  return new ThreadsealError(code, `The store's database failed: ${messageOf(error)}`, { cause: error });
}

/** Retries while another process holds the lock. SQLite's own waiting would block the event loop. */
export async function whenUnlocked<T>(work: () => T | Promise<T>): Promise<T> {
  const deadline = Date.now() + LOCK_WAIT_MS;
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!/database is locked/.test(messageOf(error)) || Date.now() > deadline) throw translate(error);
      await backOff(attempt, 1, 16);
    }
  }
}

export const lacksSqlite = lacksNative("libsql", "A store in a folder, unlike one at a URL,");
