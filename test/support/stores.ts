import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "libsql";
import { onTestFinished } from "vitest";
import { connect } from "../../clients/sdk/index.ts";
import { serve } from "../../functions/local/server.ts";
import { once } from "../../shared/base/async.ts";

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "threadseal-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A copy of a closed store's folder. */
export function copyOf(folder) {
  const copy = join(scratch(), "store");
  cpSync(folder, copy, { recursive: true });
  return copy;
}

/** A client on a store in a folder. */
export async function newStore(folder = join(scratch(), "store")) {
  const client = await connect({ data: folder });
  onTestFinished(() => client.close().catch(() => {}));
  return { client, folder, pem: (await client.getKeys()).keys[0].pem };
}

/** A server on a store in a folder, with a client of its URL and a way to send raw requests. */
export async function newServer(options = {}) {
  const folder = options.folder ?? join(scratch(), "store");
  const faults = [];
  const server = await serve({
    folder,
    host: "127.0.0.1",
    port: 0,
    onFault: (fault) => faults.push(fault),
    ...options,
  });
  const client = await connect({ url: server.url });
  const stop = once(() => client.close().then(server.close));
  onTestFinished(stop);
  return { client, folder, faults, stop, url: server.url, send: sender(server.url) };
}

export function sender(url) {
  return async (method, path, body = undefined, headers = {}) => {
    const raw =
      typeof body === "string" || body instanceof Uint8Array || body === undefined ? body : JSON.stringify(body);
    const response = await fetch(`${url}/api/v1${path}`, { method, body: raw, headers });
    const text = await response.text();
    return { status: response.status, headers: response.headers, text, ...JSON.parse(text) };
  };
}

/** Runs SQL on a store's database behind its back. Returns the rows, or how many changed. */
export function sql(folder, statement, ...parameters) {
  const database = new Database(join(folder, "threadseal.db"), { timeout: 10_000 });
  const prepared = database.prepare(statement);
  const result = /^select/i.test(statement) ? prepared.all(parameters) : prepared.run(parameters).changes;
  database.close();
  return result;
}

/** Every item that is history, as opposed to the bookkeeping of jobs. */
export function historyItems(folder) {
  return sql(
    folder,
    "SELECT pk, sk, value, body FROM items WHERE pk NOT LIKE 'job#%' AND pk <> 'queue' ORDER BY pk, sk",
  );
}

/** The files under a folder whose bytes hold a text. */
export const filesHolding = (folder, text) =>
  readdirSync(folder, { recursive: true }).filter(
    (name) => statSync(join(folder, name)).isFile() && readFileSync(join(folder, name)).includes(text),
  );
