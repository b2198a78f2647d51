import { existsSync } from "node:fs";
import { access, chmod, constants, copyFile, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Table } from "../table.ts";
import { keyOf } from "../table.ts";
import { makeScratchFolder, unlessMissing } from "./durable-files.ts";
import { SqliteTable } from "./sqlite-table.ts";

export interface FolderTable extends Table {
  dropExpired(): Promise<void>;
  close(): Promise<void>;
}

/** Whether the database exists, and SQLite could not write to it or beside it. */
export async function isReadOnly(path: string): Promise<boolean> {
  const isWritable = (each: string): Promise<boolean> =>
    access(each, constants.W_OK).then(
      () => true,
      () => false,
    );
  return existsSync(path) && !((await isWritable(path)) && (await isWritable(dirname(path))));
}

/** A write-ahead log may hold the newest commits, and SQLite must write in order to read one. So that case is copied. */
async function openRecords(path: string, scratch: string): Promise<SqliteTable> {
  if (!(await unlessMissing(stat(`${path}-wal`)))?.size) return SqliteTable.openUnchanging(path);
  const copy = join(scratch, "records.db");
  for (const suffix of ["", "-wal"]) {
    await copyFile(path + suffix, copy + suffix, constants.COPYFILE_FICLONE);
    await chmod(copy + suffix, 0o600);
  }
  return SqliteTable.open(copy);
}

/** The table of a store that cannot be written to. An audit is a job, so jobs are kept in a scratch table until it closes. */
export async function readOnlyTable(path: string, refuse: () => Promise<never>): Promise<FolderTable> {
  const scratch = await makeScratchFolder();
  const [records, jobs] = await Promise.all([
    openRecords(path, scratch.folder),
    SqliteTable.open(join(scratch.folder, "jobs.db")),
  ]).catch((error: unknown) => scratch.remove().then(() => Promise.reject(error)));
  const tableOf = ({ pk }: { pk: string }): Table => (pk === "queue" || pk.startsWith("job#") ? jobs : records);
  return {
    refusesCheaply: true,
    get: (key) => tableOf(key).get(key),
    getMany: (keys, options) => records.getMany(keys, options),
    query: (query) => tableOf(query).query(query),
    commit: (writes) => (writes.every((write) => tableOf(keyOf(write)) === jobs) ? jobs.commit(writes) : refuse()),
    scrub: refuse,
    dropExpired: () => jobs.dropExpired(),
    async close() {
      await Promise.all([records.close(), jobs.close()]);
      await scratch.remove();
    },
  };
}
