import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { toHex } from "../../../shared/base/platform.ts";
import {
  checkConsistency,
  checkInclusion,
  consistencySpans,
  GrowingTree,
  inclusionSpans,
  leafHash,
  nodeHash,
  subtreesOf,
} from "../../../shared/proof/merkle.ts";

const SIZE = 40;
const digest = (prefix, ...parts) =>
  createHash("sha256")
    .update(Buffer.concat([Buffer.of(prefix), ...parts]))
    .digest();

/** The recursive definition of RFC 6962, section 2.1. */
function reference({ start, end }) {
  if (end - start === 1) return digest(0, Buffer.from(`leaf ${start}`));
  const split = start + 2 ** Math.ceil(Math.log2(end - start) - 1);
  return digest(1, reference({ start, end: split }), reference({ start: split, end }));
}

const rootAt = (end) => reference({ start: 0, end });
const damagedVersions = (proof) => [
  ...proof.map((_, i) => proof.with(i, digest(7))),
  [...proof, digest(7)],
  ...(proof.length ? [proof.slice(1)] : []),
];

it("proves every leaf and every prefix at every size, and refuses each damaged proof", () => {
  const tree = new GrowingTree();
  for (let size = 1; size <= SIZE; size++) {
    tree.append(leafHash(`leaf ${size - 1}`));
    const root = rootAt(size);
    expect(toHex(tree.root())).toBe(toHex(root));
    for (let index = 0; index < size; index++) {
      const included = (proof) => checkInclusion(leafHash(`leaf ${index}`), index, size, proof, root);
      const extended = (proof) => checkConsistency(index + 1, rootAt(index + 1), size, root, proof);
      const [inclusion, consistency] = [
        inclusionSpans(index, size).map(reference),
        consistencySpans(index + 1, size).map(reference),
      ];
      expect([included(inclusion), extended(consistency)]).toEqual([true, true]);
      expect([damagedVersions(inclusion).some(included), damagedVersions(consistency).some(extended)]).toEqual([
        false,
        false,
      ]);
    }
  }
});

it("gives the same root when any run of leaves is replaced by its subtrees", () => {
  for (let start = 0; start < 21; start++) {
    for (let end = start + 1; end <= 21; end++) {
      const tree = new GrowingTree();
      while (tree.size < start) tree.append(leafHash(`leaf ${tree.size}`));
      for (const { level, start: first } of subtreesOf({ start, end })) {
        expect(tree.fits(level)).toBe(true);
        tree.append(reference({ start: first, end: first + 2 ** level }), level);
      }
      while (tree.size < 21) tree.append(leafHash(`leaf ${tree.size}`));
      expect(toHex(tree.root())).toBe(toHex(rootAt(21)));
    }
  }
});

it("handles sizes past 2^32, and refuses impossible ones", () => {
  expect(inclusionSpans(2 ** 40, 2 ** 40 + 1)).toEqual([{ start: 0, end: 2 ** 40 }]);
  expect(subtreesOf({ start: 0, end: 2 ** 40 + 2 })).toEqual([
    { level: 40, start: 0 },
    { level: 1, start: 2 ** 40 },
  ]);
  expect(new GrowingTree().fits(53)).toBe(false);
  expect(checkInclusion(rootAt(1), -1, 1, [], rootAt(1))).toBe(false);
  expect(checkConsistency(0, rootAt(1), 1, rootAt(1), [])).toBe(false);
  expect(toHex(new GrowingTree().root())).toBe(createHash("sha256").digest("hex"));
});

it("hashes a leaf of text or of bytes behind a zero, and grows on from an edge", () => {
  const expected = createHash("sha256").update("\0ab").digest("hex");
  expect(
    [leafHash("ab"), leafHash([Buffer.from("a"), Buffer.from("b")])].map((hash) => Buffer.from(hash).toString("hex")),
  ).toEqual([expected, expected]);
  const [a, b] = [leafHash("a"), leafHash("b")];
  const tree = new GrowingTree(1, [a]);
  expect([tree.fits(0), tree.fits(1), new GrowingTree(2 ** 52).fits(52)]).toEqual([true, false, false]);
  tree.append(b);
  expect(tree.root()).toEqual(nodeHash(a, b));
});

it("proves no index past the tree, no hash of another length, and no tree that shrank", () => {
  const [a, b, short] = [leafHash("a"), leafHash("b"), new Uint8Array(31)];
  const root = nodeHash(a, b);
  expect([
    checkInclusion(b, 1, 2, [a], root),
    checkInclusion(b, 2, 2, [a], root),
    checkInclusion(short, 0, 1, [], short),
  ]).toEqual([true, false, false]);
  expect([
    checkConsistency(1, a, 2, root, [b]),
    checkConsistency(1, a, 1, a, []),
    checkConsistency(3, root, 2, root, []),
    checkConsistency(1.5, a, 2, root, [b]),
  ]).toEqual([true, true, false, false]);
});
