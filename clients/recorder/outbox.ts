// Writes on their way to a store. While the store is out of reach, they wait on disk, in order.
import { readdir, readFile, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { hasCode } from "../../shared/base/errors.ts";
import { sha256Hex, toUtf8 } from "../../shared/base/platform.ts";
import { tryJson } from "../../shared/calls/events.ts";
import type { BatchInput } from "../../shared/records/batch.ts";
import { canonicalJson, parseJson } from "../../shared/records/json.ts";
import { makeFolder, unlessMissing } from "../../shared/storage/local/durable-files.ts";
import type { Client } from "../sdk/client.ts";
import { type ConnectOptions, locateStore } from "../sdk/connect.ts";
import { fileError, saveFile } from "../sdk/content.ts";

export interface Write {
  batch: BatchInput;
  /** Makes it safe to send again. */
  idempotencyKey: string;
}

/** A file is named by its run and its place in that run, so names sort in the order of sending. */
const FILE_NAME = /^([\w-]+)\.\d{9}\.json$/;

/** Each store has its own, so that no record goes to another. A URL's password is no part of what it names. */
export function outboxFolder(store: Pick<ConnectOptions, "data" | "url">): string {
  const place = locateStore(store);
  const name =
    "url" in place ? place.url.replace(/\/\/[^/]*@/, "//").replace(/(?:\/api\/v1)?\/*$/, "") : resolve(place.data);
  return join(process.env.THREADSEAL_OUTBOX || join(homedir(), ".threadseal-outbox"), sha256Hex(name).slice(0, 16));
}

export async function send(client: Client, { batch, idempotencyKey }: Write): Promise<void> {
  try {
    await client.commitBatch(batch, { idempotencyKey });
  } catch (error) {
    if (!hasCode(error, "ERR_ARTIFACT_ERASED")) throw error;
    // What was erased stays erased. The call still names it, and shows it as such.
    const { artifacts = [], ...rest } = batch;
    for (const artifact of artifacts) {
      await client.commitBatch({ packageId: batch.packageId, artifacts: [artifact] }).catch((refusal: unknown) => {
        if (!hasCode(refusal, "ERR_ARTIFACT_ERASED")) throw refusal;
      });
    }
    if (rest.revision) await client.commitBatch(rest, { idempotencyKey });
  }
}

export async function keep(folder: string, run: string, position: number, write: Write): Promise<void> {
  await makeFolder(folder).catch((error: unknown) => Promise.reject(fileError(error, "write", folder)));
  await saveFile(join(folder, `${run}.${String(position).padStart(9, "0")}.json`), [toUtf8(canonicalJson(write))]);
}

export interface Flushed {
  sent: number;
  waiting: number;
  /** Why the first of those that still wait could not be sent. */
  error?: unknown;
}

/** Sends what waits, of one run or of all. A run that the store refuses holds up no other. Several processes may do this at once. */
export async function flush(folder: string, client: () => Promise<Client>, only?: string): Promise<Flushed> {
  const result: Flushed = { sent: 0, waiting: 0 };
  const stuck = new Set<string>();
  for (const name of ((await unlessMissing(readdir(folder))) ?? []).sort()) {
    const run = FILE_NAME.exec(name)?.[1];
    if (!run || run !== (only ?? run)) continue;
    if (stuck.has(run) || hasCode(result.error, "ERR_UNAVAILABLE")) {
      result.waiting += 1;
      continue;
    }
    const path = join(folder, name);
    try {
      const text = await unlessMissing(readFile(path, "utf8"));
      if (text !== undefined) await send(await client(), parseJson(text, path) as unknown as Write);
      await rm(path, { force: true });
      result.sent += 1;
    } catch (error) {
      stuck.add(run);
      result.error ??= error;
      result.waiting += 1;
    }
  }
  return result;
}

/** The writes that wait for a package. A file that a killed process left unfinished has no `write`, and may be any package's. */
export async function waitingIn(
  folder: string,
  packageId: string,
): Promise<{ path: string; text: string; write?: Write }[]> {
  const found = [];
  for (const name of (await unlessMissing(readdir(folder))) ?? []) {
    const path = join(folder, name);
    const text = (await unlessMissing(readFile(path, "utf8"))) ?? "";
    const write = tryJson(text) as Write | undefined;
    if ((write?.batch?.packageId ?? packageId) === packageId) found.push({ path, text, write });
  }
  return found;
}
