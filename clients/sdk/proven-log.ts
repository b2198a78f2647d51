// Proves a live store's entries against its seal, in the client, so that a word of proof never rests on a table row.

import { sleep } from "../../shared/base/async.ts";
import type { ErrorCode } from "../../shared/base/errors.ts";
import { hasCode, quote, ThreadsealError } from "../../shared/base/errors.ts";
import { fromHex, toHex } from "../../shared/base/platform.ts";
import type { LogItem } from "../../shared/ledger/reading/results.ts";
import type { Hash } from "../../shared/proof/merkle.ts";
import { checkInclusion, GrowingTree, inclusionSpans, leafHash } from "../../shared/proof/merkle.ts";
import type { Seal } from "../../shared/proof/seal.ts";
import { openSeal, originOf } from "../../shared/proof/seal.ts";
import type { Entry, RecordEntry } from "../../shared/records/entry.ts";
import { parseEntry } from "../../shared/records/entry.ts";
import type { Execution } from "../../shared/records/execution.ts";
import { encodeExecution } from "../../shared/records/execution.ts";
import { canonicalJson } from "../../shared/records/json.ts";
import type { Client } from "./client.ts";

/** Twice the time within which a store seals by default. */
const SEAL_WAIT_MS = 10_000;

function notAsSealed(packageId: string, cause = "does not match its seal"): ThreadsealError {
  return new ThreadsealError("ERR_STORE_DAMAGED", `The log of ${quote(packageId)} ${cause}`);
}

function unless(...codes: ErrorCode[]): (error: unknown) => Promise<never> | undefined {
  return (error) => (hasCode(error, ...codes) ? undefined : Promise.reject(error));
}

/** What the note itself says, if one of the store's keys signed it for this package. */
async function ownSeal(client: Client, packageId: string, { note, publicKey }: Seal): Promise<Seal> {
  const [{ storeId, keys }, seal] = [await client.getKeys(), openSeal(note, publicKey)];
  if (seal?.origin === originOf(storeId, packageId) && keys.some((key) => key.publicKey === publicKey)) return seal;
  throw notAsSealed(packageId, "has a seal that this store did not sign");
}

/** Undefined while no seal covers the entry. */
export async function provenEntry(client: Client, packageId: string, index: number): Promise<Entry | undefined> {
  const proof = await client.proveInclusion(packageId, index).catch(unless("ERR_NOT_FOUND"));
  if (!proof) return undefined;
  const { size, rootHash } = await ownSeal(client, packageId, proof.seal);
  const isIn = checkInclusion(leafHash(proof.leaf), index, size, proof.hashes.map(fromHex), fromHex(rootHash));
  return (isIn && parseEntry(proof.leaf)) || Promise.reject(notAsSealed(packageId));
}

/** Throws unless this execution is the one that the entry seals. */
export function requireEntered(execution: Execution, entry: RecordEntry): void {
  const { digest, value } = encodeExecution(execution, execution.executionId);
  if (digest !== entry.digest || value.resultHash !== execution.resultHash || execution.createdAt !== entry.time)
    throw notAsSealed(execution.packageId, `holds another execution ${entry.id} than the store does`);
}

/** A seal over all that the log holds now. A caller who may not ask for one waits for it. */
async function sealOverAll(client: Client, packageId: string): Promise<Seal | undefined> {
  const [last] = (await client.listEntries(packageId, { order: "newest", limit: 1 })).items;
  for (const deadline = Date.now() + SEAL_WAIT_MS; Date.now() < deadline; await sleep(250)) {
    const seal = await client.getSeal(packageId).catch(unless("ERR_NOT_FOUND", "ERR_PACKAGE_NOT_FOUND"));
    if (!last || (seal && seal.size > last.index)) return seal;
    const made = await client.seal(packageId).catch(unless("ERR_FORBIDDEN"));
    if (made) return made;
  }
  throw new ThreadsealError(
    "ERR_UNAVAILABLE",
    `The newest entries of ${quote(packageId)} have no seal yet, and you may not ask for one; try again once it is sealed`,
  );
}

/**
 * A package's entries, newest first, a page at a time. The newest page must add up to the seal, and each older one to
 * the hashes that stood for it in the page before, so none can be changed or left out.
 */
export async function* provenEntries(client: Client, packageId: string): AsyncGenerator<LogItem[]> {
  const stated = await sealOverAll(client, packageId);
  if (!stated) return;
  const seal = await ownSeal(client, packageId, stated);
  let [end, root] = [seal.size, seal.rootHash];
  for (let cursor: string | undefined; end > 0; ) {
    const page = await client.listEntries(packageId, { order: "newest", limit: 500, cursor });
    const items = page.items.filter(({ index }) => index < end);
    const start = page.nextCursor === null ? 0 : (items.at(-1)?.index ?? end);
    cursor = page.nextCursor ?? undefined;
    if (start === end) continue;

    const tree = new GrowingTree(start, await edgeAt(client, packageId, start));
    const [before, lines] = [
      toHex(tree.root()),
      new Map(items.map(({ index, entry }) => [index, canonicalJson(entry)])),
    ];
    for (let index = start; index < end; index++) {
      // A list passes over entries of kinds that this version does not know.
      const line = lines.get(index) ?? (await client.proveInclusion(packageId, index)).leaf;
      if (!lines.has(index) && parseEntry(line)) throw notAsSealed(packageId);
      tree.append(leafHash(line));
    }
    if (toHex(tree.root()) !== root) throw notAsSealed(packageId);
    [end, root] = [start, before];
    yield items;
  }
}

/** An entry's proof names the subtrees on its left, which are the right edge of the tree before it. */
async function edgeAt(client: Client, packageId: string, size: number): Promise<Hash[]> {
  if (size === 0) return [];
  const { hashes, seal } = await client.proveInclusion(packageId, size);
  const spans = inclusionSpans(size, seal.size);
  return hashes
    .filter((_, i) => Number(spans[i]?.start) < size)
    .map(fromHex)
    .reverse();
}
