import { homedir } from "node:os";
import { join } from "node:path";
import { ThreadsealError } from "../../shared/base/errors.ts";
import { Client } from "./client.ts";

export interface ConnectOptions {
  /** A store's folder, which is created if need be. */
  data?: string;
  /** One that ends in `/iam` is signed with your AWS credentials, and takes no token. */
  url?: string;
  token?: string;
}

/** Options win over the environment, and there `THREADSEAL_URL` wins over `THREADSEAL_DATA`. */
export function locateStore({
  data,
  url,
  token,
}: ConnectOptions): { data: string } | { url: string; token: string | undefined } {
  if (data !== undefined && url !== undefined)
    throw new ThreadsealError("ERR_INVALID_INPUT", "Give a folder (data) or a URL, not both");
  if (data === "") throw new ThreadsealError("ERR_INVALID_INPUT", "The store's folder (data) must not be empty");
  if (data !== undefined) return { data };
  const { THREADSEAL_URL, THREADSEAL_TOKEN, THREADSEAL_DATA } = process.env;
  const remote = url ?? (THREADSEAL_URL || undefined);
  if (remote !== undefined) return { url: remote, token: token ?? (THREADSEAL_TOKEN || undefined) };
  return { data: THREADSEAL_DATA || join(homedir(), ".threadseal") };
}

/**
 * Opens a store by URL or by folder; the client behaves the same on both. With no options it follows
 * `THREADSEAL_URL` and `THREADSEAL_TOKEN`, then `THREADSEAL_DATA`, then `~/.threadseal`.
 *
 * @example
 * const client = await connect({ data: "./store" });
 * await client.captureArtifact({ schema: "note.v1", identity: { packageId: "trip" }, payload: "Oslo" });
 * await client.close();
 */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  const place = locateStore(options);
  // Each transport loads on demand, so that a client of a URL never loads SQLite.
  if ("url" in place)
    return new Client(await (await import("./http-transport.ts")).httpTransport(place.url, place.token));
  return new Client(await (await import("./folder-transport.ts")).folderTransport(place.data));
}
