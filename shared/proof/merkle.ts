// The Merkle tree of RFC 6962, section 2.1. Sizes pass 2^32, so this uses arithmetic, not bit operators.
import { equalBytes } from "../base/bytes.ts";
import { defined } from "../base/errors.ts";
import { createSha256, sha256 } from "../base/platform.ts";

export type Hash = Uint8Array;

/** The leaves from `start` up to, but not including, `end`. */
export interface Span {
  start: number;
  end: number;
}

/** The complete subtree over the 2^level leaves that begin at `start`, a multiple of 2^level. */
export interface Subtree {
  level: number;
  start: number;
}

const LEAF_PREFIX = Uint8Array.of(0);

/** SHA-256(0x00 ‖ leaf), where the leaf is a text or the concatenation of some bytes. */
export function leafHash(leaf: string | readonly Uint8Array[]): Hash {
  if (typeof leaf === "string") return sha256(`\0${leaf}`);
  const hasher = createSha256();
  for (const part of [LEAF_PREFIX, ...leaf]) hasher.update(part);
  return hasher.digest();
}

const NODE = new Uint8Array(65);

/** SHA-256(0x01 ‖ left ‖ right). */
export function nodeHash(left: Hash, right: Hash): Hash {
  const length = 1 + left.length + right.length;
  const bytes = length === NODE.length ? NODE : new Uint8Array(length);
  bytes[0] = 1;
  bytes.set(left, 1);
  bytes.set(right, 1 + left.length);
  return sha256(bytes);
}

/** The hash over neighbouring complete subtrees of falling size. */
export function foldHashes(hashes: readonly Hash[]): Hash {
  return hashes.length === 0 ? sha256("") : hashes.reduceRight((right, left) => nodeHash(left, right));
}

/** The fewest complete subtrees that cover a span, from left to right. */
export function subtreesOf({ start, end }: Span): Subtree[] {
  const subtrees: Subtree[] = [];
  while (start < end) {
    let level = 0;
    while (start % 2 ** (level + 1) === 0 && start + 2 ** (level + 1) <= end) level++;
    subtrees.push({ level, start });
    start += 2 ** level;
  }
  return subtrees;
}

/** A tree that grows to the right and keeps only its right edge: the hashes of `subtreesOf(0..size)`. */
export class GrowingTree {
  size: number;
  readonly edge: Hash[];

  constructor(size = 0, edge: readonly Hash[] = []) {
    this.size = size;
    this.edge = [...edge];
  }

  /** Whether a complete subtree of this level can stand next. */
  fits(level: number): boolean {
    return this.size % 2 ** level === 0 && Number.isSafeInteger(this.size + 2 ** level);
  }

  /** Appends a leaf, or a whole subtree that `fits`. Reports each larger subtree that this completes. */
  append(hash: Hash, level = 0, onSubtree?: (subtree: Subtree, hash: Hash) => void): void {
    this.size += 2 ** level;
    let merged = hash;
    for (let above = level + 1; this.size % 2 ** above === 0; above++) {
      merged = nodeHash(defined(this.edge.pop()), merged);
      onSubtree?.({ level: above, start: this.size - 2 ** above }, merged);
    }
    this.edge.push(merged);
  }

  root(): Hash {
    return foldHashes(this.edge);
  }
}

/** Walks from the root towards `leaf`, while `descend` holds. Gives the siblings passed, lowest first. */
function walk(leaf: number, size: number, descend: (span: Span) => boolean): { reached: Span; siblings: Span[] } {
  let span = { start: 0, end: size };
  const siblings: Span[] = [];
  while (descend(span)) {
    let width = 1;
    while (width * 2 < span.end - span.start) width *= 2;
    const left = { start: span.start, end: span.start + width };
    const right = { start: left.end, end: span.end };
    siblings.unshift(leaf < left.end ? right : left);
    span = leaf < left.end ? left : right;
  }
  return { reached: span, siblings };
}

/** The spans whose hashes prove leaf `index` in a tree of `size` (section 2.1.1). */
export function inclusionSpans(index: number, size: number): Span[] {
  return walk(index, size, ({ start, end }) => end - start > 1).siblings;
}

export function checkInclusion(leaf: Hash, index: number, size: number, proof: readonly Hash[], root: Hash): boolean {
  if (!isSize(index) || !isSize(size) || index >= size || leaf.length !== 32) return false;
  const spans = inclusionSpans(index, size);
  if (spans.length !== proof.length) return false;
  const computed = proof.reduce(
    (hash, sibling, i) => (defined(spans[i]).start > index ? nodeHash(hash, sibling) : nodeHash(sibling, hash)),
    leaf,
  );
  return equalBytes(computed, root);
}

/** The spans whose hashes prove that a tree of `size` extends its first `oldSize` leaves (section 2.1.2). */
export function consistencySpans(oldSize: number, size: number): Span[] {
  const { reached, siblings } = walk(oldSize - 1, size, ({ end }) => end !== oldSize);
  // A span that starts at 0 is the old tree itself, whose root the verifier has.
  return reached.start === 0 ? siblings : [reached, ...siblings];
}

export function checkConsistency(
  oldSize: number,
  oldRoot: Hash,
  size: number,
  root: Hash,
  proof: readonly Hash[],
): boolean {
  if (!isSize(oldSize) || !isSize(size) || oldSize === 0 || oldSize > size) return false;
  const spans = consistencySpans(oldSize, size);
  if (spans.length !== proof.length) return false;
  let [oldHash, hash] = [oldRoot, oldRoot];
  for (const [i, { start, end }] of spans.entries()) {
    const given = defined(proof[i]);
    if (end === oldSize) [oldHash, hash] = [given, given];
    else if (start >= oldSize) hash = nodeHash(hash, given);
    else [oldHash, hash] = [nodeHash(given, oldHash), nodeHash(given, hash)];
  }
  return equalBytes(oldHash, oldRoot) && equalBytes(hash, root);
}

function isSize(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
