import { quote, ThreadsealError } from "../../shared/base/errors.ts";
import { callerOfToken } from "../../shared/ledger/access/tokens.ts";
import { type Caller, hasScope, mayUse, mayUseAll, type Scope } from "../../shared/ledger/core/caller.ts";
import { noPackage } from "../../shared/ledger/core/log-reader.ts";
import type { Store } from "../../shared/ledger/core/store.ts";
import type { ApiEvent } from "./http.ts";

/** Takes a token as Bearer, or as the Basic password for clients that can only put it in a URL. */
export function authenticateByToken(store: Store, { headers }: ApiEvent): Promise<Caller> {
  const [, scheme = "", credentials = ""] = /^(\w+) +(\S+) *$/.exec(headers.authorization ?? "") ?? [];
  if (scheme.toLowerCase() === "bearer") return callerOfToken(store, credentials);
  if (scheme.toLowerCase() === "basic") {
    const pair = Buffer.from(credentials, "base64").toString();
    return callerOfToken(store, pair.slice(pair.indexOf(":") + 1));
  }
  throw new ThreadsealError("ERR_UNAUTHORIZED", "This route needs a token: send `Authorization: Bearer <token>`");
}

/** Admin work reaches the whole store, so a caller limited to some packages may not do it. */
export function requireScope(caller: Caller, scope: Scope): void {
  if (!hasScope(caller, scope))
    throw new ThreadsealError("ERR_FORBIDDEN", `This needs ${scope} scope, and you have ${caller.scope}`);
  if (scope === "admin" && !mayUseAll(caller))
    throw new ThreadsealError("ERR_FORBIDDEN", "This needs admin scope over every package");
}

/** Refuses a request that names a package outside the caller's, in the same way whether or not it exists. */
export function requirePackage(
  caller: Caller,
  scope: Scope,
  input: { packageId?: string; identity?: { packageId: string } },
): void {
  const packageId = input.packageId ?? input.identity?.packageId;
  if (packageId === undefined || mayUse(caller, packageId)) return;
  if (scope === "read") throw noPackage(packageId);
  throw new ThreadsealError("ERR_FORBIDDEN", `You may not write to the package ${quote(packageId)}`);
}
