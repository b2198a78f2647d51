import { mapBounded } from "../../base/async.ts";
import { defined, quote } from "../../base/errors.ts";
import { fromBase64, toHex } from "../../base/platform.ts";
import {
  foldHashes,
  GrowingTree,
  type Hash,
  leafHash,
  type Span,
  type Subtree,
  subtreesOf,
} from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { itemKey, storeDamaged } from "../core/layout.ts";
import { type LogLine, readLogLines } from "../core/log-reader.ts";
import type { Store } from "../core/store.ts";
import { STORED_LEVEL } from "./sealing.ts";

const RUN = 2 ** STORED_LEVEL;

/** Reads the tree under one seal. Low subtrees come from runs of 64 entries, each read once. */
export class SealedTree {
  readonly #store: Store;
  readonly #packageId: string;
  readonly #seal: Seal;
  readonly #runs = new Map<number, Promise<LogLine[]>>();

  constructor(store: Store, packageId: string, seal: Seal) {
    this.#store = store;
    this.#packageId = packageId;
    this.#seal = seal;
  }

  async line(index: number): Promise<string> {
    return defined((await this.#run(index))[index % RUN]).line;
  }

  /** The hash of each span, which must be one that an RFC 6962 proof can name. Takes O(log n) reads in all. */
  async hashes(spans: readonly Span[]): Promise<Hash[]> {
    const parts = spans.map(subtreesOf);
    const hashes = await this.#subtreeHashes(parts.flat());
    return parts.map(({ length }) => foldHashes(hashes.splice(0, length)));
  }

  /** The entries at these indexes, proved against the seal together. */
  async provenLines(indexes: readonly number[]): Promise<Map<number, string>> {
    const sorted = [...new Set(indexes)].sort((a, b) => a - b);
    const lines = await mapBounded(sorted, 1024, (index) => this.line(index));
    const cuts = [-1, ...sorted, this.#seal.size];
    // Each wanted entry is a subtree of its own, and the rest of the tree fills the gaps between them.
    const subtrees = cuts.slice(1).flatMap((end, i) => {
      const gap = subtreesOf({ start: defined(cuts[i]) + 1, end });
      return i < sorted.length ? [...gap, { level: 0, start: end }] : gap;
    });
    const tree = new GrowingTree();
    for (const [i, hash] of (await this.#subtreeHashes(subtrees)).entries())
      tree.append(hash, defined(subtrees[i]).level);
    if (toHex(tree.root()) !== this.#seal.rootHash) throw this.mismatch();
    return new Map(sorted.map((index, i) => [index, defined(lines[i])]));
  }

  mismatch(): Error {
    return storeDamaged(`The log of ${quote(this.#packageId)} does not match its seal`);
  }

  async #subtreeHashes(subtrees: readonly Subtree[]): Promise<Hash[]> {
    const high = subtrees.filter(({ level }) => level >= STORED_LEVEL);
    const keys = high.map((subtree) => itemKey.subtree(this.#packageId, subtree));
    const [items, ...runs] = await Promise.all([
      this.#store.table.getMany(keys, { bodies: false }),
      ...subtrees.map(({ level, start }) => (level < STORED_LEVEL ? this.#run(start) : undefined)),
    ]);
    let nextItem = 0;
    return subtrees.map(({ level, start }, i) => {
      const run = runs[i];
      if (!run) {
        const item = items[nextItem++];
        if (!item) throw storeDamaged(`A tree hash of ${quote(this.#packageId)} is missing`);
        return fromBase64(item.value);
      }
      const tree = new GrowingTree();
      for (const { line } of run.slice(start % RUN, (start % RUN) + 2 ** level)) tree.append(leafHash(line));
      return tree.root();
    });
  }

  #run(index: number): Promise<LogLine[]> {
    const start = index - (index % RUN);
    const end = Math.min(start + RUN, this.#seal.size);
    const run = this.#runs.get(start) ?? readLogLines(this.#store.table, this.#packageId, start, end);
    this.#runs.set(start, run);
    return run;
  }
}
