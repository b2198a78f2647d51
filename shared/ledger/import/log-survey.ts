import { createSha256, toHex } from "../../base/platform.ts";
import type { SealedLog } from "../../codec/history/logs.ts";
import { sealLine } from "../../codec/history/parts.ts";
import { foldHashes, type GrowingTree, type Hash } from "../../proof/merkle.ts";
import type { HeldLog } from "../core/excerpts.ts";
import { cutLine } from "./excerpt-cutter.ts";

/** Past this many, the oldest sparse seal is no longer held against later imports. */
const MOST_SPARSE_SEALS = 50;

/** What an import does with one log of the file. */
export interface LogPlan {
  log: SealedLog;
  before: HeldLog;
  after: HeldLog;
  /** The excerpt to keep, cut at the size `from`; undefined if the store holds all of it. */
  excerpt: { digest: string; from: number } | undefined;
}

/** Follows one log of a file, beside what the store holds of that log. */
export class LogSurvey {
  readonly log: SealedLog;
  readonly held: HeldLog;
  /** Whether the log misses a seal that an earlier sparse import showed. */
  contradicts = false;
  readonly #cut = createSha256();
  readonly #verbatim = createSha256();
  #shared: { size: number; edge: Hash[] } = { size: 0, edge: [] };
  /** Whether it leaves out entries that the store does not hold either. */
  #sparse = false;

  constructor(log: SealedLog, held: HeldLog) {
    this.log = log;
    this.held = held;
    for (const hasher of [this.#cut, this.#verbatim]) hasher.update(`${sealLine(log.seal)}\n`);
  }

  add(line: string, tree: GrowingTree): void {
    if (tree.size <= this.held.size) this.#shared = { size: tree.size, edge: [...tree.edge] };
    else this.#sparse ||= line.startsWith("[");
    this.#verbatim.update(`${line}\n`);
    for (const kept of cutLine(line, tree, this.held.size)) this.#cut.update(`${kept}\n`);
    for (const { size, rootHash } of this.held.sparse ?? [])
      this.contradicts ||= size === tree.size && rootHash !== toHex(tree.root());
  }

  /** The longest start of the log whose root both the file and the store give, with the file's root. */
  shared(): { size: number; rootHash: string } {
    return { size: this.#shared.size, rootHash: toHex(foldHashes(this.#shared.edge)) };
  }

  /** Call once, after the last line. */
  plan(): LogPlan {
    const { log, held: before } = this;
    const { size, rootHash } = log.seal;
    const unchanged = { log, before, after: before, excerpt: undefined };
    if (size <= before.size) return unchanged;
    const sparse = before.sparse ?? [];
    if (!this.#sparse) {
      const after = { size, rootHash, sparse: sparse.filter((earlier) => earlier.size > size) };
      return { log, before, after, excerpt: { digest: toHex(this.#cut.digest()), from: before.size } };
    }
    const digest = toHex(this.#verbatim.digest());
    if (sparse.some((earlier) => earlier.digest === digest)) return unchanged;
    return {
      log,
      before,
      after: { ...before, sparse: [...sparse, { size, rootHash, digest }].slice(-MOST_SPARSE_SEALS) },
      excerpt: { digest, from: 0 },
    };
  }
}
