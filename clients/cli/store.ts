import { existsSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../shared/base/errors.ts";
import type { Resolved } from "../../shared/ledger/reading/results.ts";
import type { RecordKind } from "../../shared/records/record.ts";
import type { Client } from "../sdk/client.ts";
import { connect, locateStore } from "../sdk/connect.ts";
import { usage } from "./failure.ts";

/** The options that every command takes. */
export interface CommonOptions {
  data?: string;
  url?: string;
  token?: string;
  replica?: string[];
  cache?: string;
  json?: boolean;
}

export interface PackageOptions extends CommonOptions {
  package?: string;
}

/** A second store, by folder or URL. It never gets THREADSEAL_TOKEN, which is another store's secret. */
export function otherStore(
  place: string,
  role: "SOURCE" | "TARGET" | "REPLICA",
): Pick<CommonOptions, "data" | "url" | "token"> {
  if (!/^https?:\/\//.test(place)) return { data: place };
  return {
    url: place,
    token:
      process.env[`THREADSEAL_${role}_TOKEN`] || decodeURIComponent(URL.canParse(place) ? new URL(place).password : ""),
  };
}

export function isStoreFolder(folder: string): boolean {
  return existsSync(join(folder, "threadseal.db"));
}

/** For commands that may start a new store. */
export async function withNewOrExistingStore<T>(
  options: CommonOptions,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const { data, url, token, replica = [], cache } = options;
  const replicas = replica.map((place) => otherStore(place, "REPLICA"));
  const missing = replicas.find((each) => each.data !== undefined && !isStoreFolder(each.data));
  if (missing) throw usage(`--replica: there is no store at ${missing.data}`);
  const client = await connect({
    data,
    url,
    token,
    replicas,
    cache: cache === undefined ? undefined : { folder: cache },
  });
  // Closing seals, which can fail too; the work's own failure says more.
  const result = await work(client).catch(async (error: unknown) => {
    await client.close().catch(() => {});
    throw error;
  });
  await client.close();
  return result;
}

/** A mistyped folder must not pass for an empty store. */
export function requireStore(options: CommonOptions): void {
  const place = locateStore(options);
  if ("data" in place && !existsSync(place.data)) {
    throw usage(`There is no store at ${place.data}; name one with --data or --url, or record something first`);
  }
}

/** For commands that only make sense on an existing store. */
export function withStore<T>(options: CommonOptions, work: (client: Client) => Promise<T>): Promise<T> {
  requireStore(options);
  return withNewOrExistingStore(options, work);
}

/** The package that the user named, or else the store's only one. */
export async function choosePackage(client: Client, named: string | undefined): Promise<string | undefined> {
  if (named !== undefined) return named;
  const { items } = await client.listPackages({ limit: 2 });
  return items.length === 1 ? items[0]?.packageId : undefined;
}

/** Finds a record by a branch name or the start of its hash or id. */
export async function find(
  client: Client,
  name: string,
  options: PackageOptions,
  kind?: RecordKind,
): Promise<Resolved> {
  const packageId = await choosePackage(client, options.package);
  return client.resolveName(name, { packageId, kind }).catch((error: unknown) => {
    const mayBeBranch = packageId === undefined && (kind ?? "revision") === "revision";
    throw mayBeBranch && hasCode(error, "ERR_NOT_FOUND")
      ? usage(`${error.message}; a branch name needs --package`)
      : error;
  });
}

/** The branch's revision, or null if there is no such branch. */
export function headOf(client: Client, packageId: string, branch: string): Promise<string | null> {
  return client.getBranch(packageId, branch).then(
    ({ revisionHash }) => revisionHash,
    (error: unknown) => (hasCode(error, "ERR_NOT_FOUND") ? null : Promise.reject(error)),
  );
}

/** A store from before runs has no route for them, and one that is down may have had its replica answer. Records still show. */
export function unlessOlderStore(error: unknown): Promise<undefined> {
  return hasCode(error, "ERR_NOT_FOUND", "ERR_UNAVAILABLE") ? Promise.resolve(undefined) : Promise.reject(error);
}
