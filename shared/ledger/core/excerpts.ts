// The logs of other stores, kept as evidence. Each import keeps one excerpt for each log that it
// brings: the seal, the hashes that stand for the entries held already, and the new entries verbatim.
import { collect, fromUtf8 } from "../../base/bytes.ts";
import { quote } from "../../base/errors.ts";
import { createSha256, fromBase64, toHex } from "../../base/platform.ts";
import { appendLine } from "../../codec/history/parts.ts";
import { GrowingTree } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { originOf, storeIdIn } from "../../proof/seal.ts";
import { type Key, queryAll } from "../../storage/table.ts";
import { blobKey, itemKey, itemValue, partition, storeDamaged } from "./layout.ts";
import { logSize, readLog } from "./log-reader.ts";
import type { Store } from "./store.ts";

/** An excerpt item's value. Its lines are in numbered blobs. */
export interface Excerpt {
  origin: string;
  /** The seal, as the excerpt's first line. */
  sealLine: string;
  /** SHA-256 of all its lines, which the import's log entry repeats. */
  digest: string;
  parts: number;
}

/** A source item's value: how much of another store's log is held, from its start. */
export interface HeldLog {
  size: number;
  rootHash: string;
  /** Later seals that came with only some of their entries, and the digests of those excerpts. */
  sparse?: { size: number; rootHash: string; digest: string }[];
}

export const NOTHING_HELD: HeldLog = { size: 0, rootHash: "" };

async function readHeld(store: Store, key: Key): Promise<HeldLog> {
  const item = await store.table.get(key);
  return item ? itemValue<HeldLog>(item) : NOTHING_HELD;
}

export function heldLog(store: Store, packageId: string, origin: string): Promise<HeldLog> {
  return readHeld(store, itemKey.source(packageId, String(storeIdIn(origin, packageId))));
}

/** How much of another store's log has been imported to the end, with its records and branches. */
export function appliedLog(store: Store, packageId: string, origin: string): Promise<HeldLog> {
  return readHeld(store, itemKey.applied(packageId, String(storeIdIn(origin, packageId))));
}

/** The package's excerpts in the order of their import, each with the index of its entry. */
export async function* listExcerpts(store: Store, packageId: string): AsyncGenerator<Excerpt & { index: number }> {
  for await (const item of queryAll(store.table, { pk: partition.excerpts(packageId) })) {
    yield { ...itemValue<Excerpt>(item), index: Number(item.sk) };
  }
}

/** The lines after the seal, a part at a time. Throws at the end unless they match the excerpt's digest. */
export async function* readExcerpt(store: Store, packageId: string, excerpt: Excerpt): AsyncGenerator<string[]> {
  const fault = (): Error => storeDamaged(`The imported log ${quote(String(excerpt.origin))} is altered or incomplete`);
  const hasher = createSha256();
  hasher.update(`${excerpt.sealLine}\n`);
  for (let part = 0; part < excerpt.parts; part++) {
    const stream = await store.blobs.get(blobKey.excerptPart(packageId, excerpt.digest, part));
    const bytes = stream && (await collect(stream));
    const text = bytes && fromUtf8(bytes);
    if (!bytes || !text) throw fault();
    hasher.update(bytes);
    yield text.slice(0, -1).split("\n");
  }
  if (toHex(hasher.digest()) !== excerpt.digest) throw fault();
}

/** The roots that this store's knowledge of a log, its own or an imported one, gives at these sizes. */
export async function knownRoots(
  store: Store,
  packageId: string,
  origin: string,
  sizes: readonly number[],
): Promise<Map<number, string>> {
  const roots = new Map<number, string>();
  const wanted = new Set(sizes);
  const grow = (tree: GrowingTree, line: string): void => {
    appendLine(tree, line);
    if (wanted.has(tree.size)) roots.set(tree.size, toHex(tree.root()));
  };
  if (origin === originOf(store.id, packageId)) {
    const tree = new GrowingTree();
    const end = Math.min(
      await logSize(store.table, packageId),
      sizes.reduce((a, b) => Math.max(a, b), 0),
    );
    for await (const lines of readLog(store.table, packageId, 0, end)) for (const { line } of lines) grow(tree, line);
    return roots;
  }
  for await (const excerpt of listExcerpts(store, packageId)) {
    if (roots.size === wanted.size) break;
    if (excerpt.origin !== origin) continue;
    const tree = new GrowingTree();
    for await (const lines of readExcerpt(store, packageId, excerpt)) for (const line of lines) grow(tree, line);
  }
  return roots;
}

/** What an excerpt's item says of its seal. Reading the excerpt is what checks that. */
export function sealOfExcerpt({ origin, sealLine }: Excerpt): Seal {
  const { note, publicKey } = itemValue<Seal>({ pk: partition.excerpts(""), sk: origin, value: sealLine });
  const [, size, root = ""] = String(note).split("\n");
  return { origin, size: Number(size), rootHash: toHex(fromBase64(root)), note, publicKey };
}
