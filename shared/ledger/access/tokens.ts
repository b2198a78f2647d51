import { randomBytes, timingSafeEqual } from "node:crypto";
import { ThreadsealError } from "../../base/errors.ts";
import { sha256Hex } from "../../base/platform.ts";
import { toUtc } from "../../records/time.ts";
import { queryAll } from "../../storage/table.ts";
import type { Caller, Scope } from "../core/caller.ts";
import { itemValue, jsonItem, partition } from "../core/layout.ts";
import type { Page } from "../core/paging.ts";
import { mapFound, type PageRequest, readPartition, toPage } from "../core/paging.ts";
import type { Store } from "../core/store.ts";
import type { TokenInfo } from "./results.ts";

/** A token item's value. The secret has 256 random bits, so a plain hash of it cannot be searched. */
interface StoredToken {
  info: TokenInfo;
  sha256: string;
}

export interface TokenRequest {
  name: string;
  scope: Scope;
  prefixes?: string[];
  expiresAt?: string;
}

const TOKEN_SHAPE = /^tsk_([0-9a-f]{12})_[0-9a-f]{64}$/;

async function findToken(store: Store, tokenId: string): Promise<StoredToken | undefined> {
  const item = await store.table.get({ pk: partition.tokens, sk: tokenId });
  return item && itemValue<StoredToken>(item);
}

async function saveToken(store: Store, stored: StoredToken): Promise<void> {
  await store.table.commit([{ put: jsonItem({ pk: partition.tokens, sk: stored.info.tokenId }, stored) }]);
}

/** The token itself is in this answer and nowhere else. */
export async function createToken(
  store: Store,
  { name, scope, prefixes = [""], expiresAt }: TokenRequest,
): Promise<TokenInfo & { token: string }> {
  const tokenId = randomBytes(6).toString("hex");
  const token = `tsk_${tokenId}_${randomBytes(32).toString("hex")}`;
  const expiry = expiresAt === undefined ? null : toUtc(expiresAt, "expiresAt", "ERR_INVALID_INPUT");
  const info: TokenInfo = {
    tokenId,
    name,
    scope,
    prefixes,
    createdAt: store.now(),
    expiresAt: expiry,
    revokedAt: null,
  };
  if (expiry && expiry <= info.createdAt)
    throw new ThreadsealError("ERR_INVALID_INPUT", "expiresAt must be in the future");
  await saveToken(store, { info, sha256: sha256Hex(token) });
  return { ...info, token };
}

export async function revokeToken(store: Store, tokenId: string): Promise<TokenInfo> {
  const stored = await findToken(store, tokenId);
  if (!stored) throw new ThreadsealError("ERR_NOT_FOUND", `There is no token ${tokenId}`);
  const info = { ...stored.info, revokedAt: stored.info.revokedAt ?? store.now() };
  await saveToken(store, { ...stored, info });
  return info;
}

function whyUnusable({ revokedAt, expiresAt }: TokenInfo, now: string): string | undefined {
  if (revokedAt) return `was revoked at ${revokedAt}`;
  return expiresAt && expiresAt <= now ? `expired at ${expiresAt}` : undefined;
}

export async function hasUsableToken(store: Store): Promise<boolean> {
  for await (const item of queryAll(store.table, { pk: partition.tokens })) {
    if (!whyUnusable(itemValue<StoredToken>(item).info, store.now())) return true;
  }
  return false;
}

/** Reads the table on every call, so that revoking is immediate. */
export async function callerOfToken(store: Store, token: string): Promise<Caller> {
  const tokenId = TOKEN_SHAPE.exec(token)?.[1];
  const stored = tokenId ? await findToken(store, tokenId) : undefined;
  if (!stored || !timingSafeEqual(Buffer.from(stored.sha256), Buffer.from(sha256Hex(token)))) {
    throw new ThreadsealError("ERR_UNAUTHORIZED", "The token is not one of this store's");
  }
  const cause = whyUnusable(stored.info, store.now());
  if (cause) throw new ThreadsealError("ERR_UNAUTHORIZED", `The token ${cause}`);
  const { name, scope, prefixes } = stored.info;
  return { name: `token:${tokenId}:${name}`, scope, prefixes };
}

export async function listTokens(store: Store, request: PageRequest): Promise<Page<TokenInfo>> {
  const items = await readPartition(store, partition.tokens, request);
  return toPage(mapFound(items, (item) => itemValue<{ info: TokenInfo }>(item).info));
}
