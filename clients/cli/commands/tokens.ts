import type { TokenInfo } from "../../../shared/ledger/access/results.ts";
import type { Scope } from "../../../shared/ledger/core/caller.ts";
import { isWellFormedTime } from "../../../shared/records/time.ts";
import type { Client } from "../../sdk/client.ts";
import { paginate } from "../../sdk/paging.ts";
import { usage } from "../failure.ts";
import { columns } from "../format.ts";
import { note, report } from "../output.ts";
import { secondsIn } from "../spans.ts";
import { type CommonOptions, withNewOrExistingStore, withStore } from "../store.ts";

type TokenOptions = CommonOptions & { awsTable?: string };

async function onStore<T>(
  open: typeof withStore,
  options: TokenOptions,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  if (options.awsTable === undefined) return open(options, work);
  if (options.data !== undefined || options.url !== undefined)
    throw usage("--aws-table names the store; leave out --data and --url");
  return work((await import("../table-client.ts")).tableClient(options.awsTable));
}

function expiryOf(when: string): string {
  const seconds = secondsIn(when);
  if (seconds !== undefined) return new Date(Date.now() + seconds * 1000).toISOString();
  const time = /^\d{4}-\d\d-\d\d$/.test(when) ? `${when}T00:00:00Z` : when;
  if (!isWellFormedTime(time))
    throw usage("--expires must be a span such as 12h or 90d, a date such as 2027-06-30, or a time with its zone");
  return time;
}

function describe({ tokenId, name, scope, prefixes, expiresAt, revokedAt }: TokenInfo): string[] {
  const expiry = expiresAt && `${expiresAt <= new Date().toISOString() ? "expired" : "expires"} ${expiresAt}`;
  const packages = prefixes.includes("") ? "all packages" : prefixes.map((prefix) => `${prefix}*`).join(" ");
  return [tokenId, name, scope, packages, revokedAt ? `revoked ${revokedAt}` : (expiry ?? "never expires")];
}

export async function create(
  options: TokenOptions & { name: string; scope: Scope; prefix?: string[]; expires?: string },
): Promise<void> {
  const { name, scope, prefix: prefixes } = options;
  const expiresAt = options.expires === undefined ? undefined : expiryOf(options.expires);
  const created = await onStore(withNewOrExistingStore, options, (client) =>
    client.createToken({ name, scope, prefixes, expiresAt }),
  );
  report(options, created, () => created.token);
  note(`Created ${describe(created).join(", ")}. The token is not shown again.`);
}

export async function list(options: TokenOptions): Promise<void> {
  const tokens: TokenInfo[] = [];
  await onStore(withStore, options, async (client) => {
    for await (const token of paginate((cursor) => client.listTokens({ cursor }))) tokens.push(token);
  });
  report(options, { tokens }, () => columns(tokens.map(describe)));
}

export async function revoke(id: string, options: TokenOptions): Promise<void> {
  // Whoever finds a leaked token has the token, not its id. The secret part is never sent or shown.
  const tokenId = /^tsk_([0-9a-f]{12})_/.exec(id)?.[1] ?? id;
  const revoked = await onStore(withStore, options, (client) => client.revokeToken(tokenId));
  report(options, revoked, () => columns([describe(revoked)]));
}
