// Other people's test data, read in place: transparency-dev/merkle (Apache-2.0) and the C2SP signed-note example (CC BY 4.0).
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { toHex } from "../../../shared/base/platform.ts";
import { parsePublicKeys } from "../../../shared/proof/keys.ts";
import { checkConsistency, checkInclusion, GrowingTree, leafHash } from "../../../shared/proof/merkle.ts";
import { openNote, verifierKey } from "../../../shared/proof/note.ts";

const folder =
  process.env.THREADSEAL_TEST_VECTORS ?? fileURLToPath(new URL("../../../../shared/vectors", import.meta.url));
if (!existsSync(folder))
  console.warn(
    "The outside Merkle and note vectors are absent, so their tests are skipped. See docs/reference/development.md.",
  );

const read = (...path) => readFileSync(join(folder, ...path), "utf8");
const bytes = (base64) => Buffer.from(base64 ?? "", "base64");

describe.skipIf(!existsSync(folder) && !process.env.THREADSEAL_TEST_VECTORS)("outside vectors", () => {
  it.each([
    [
      "inclusion",
      (c) => checkInclusion(bytes(c.leafHash), c.leafIdx, c.treeSize, (c.proof ?? []).map(bytes), bytes(c.root)),
    ],
    [
      "consistency",
      (c) => checkConsistency(c.size1, bytes(c.root1), c.size2, bytes(c.root2), (c.proof ?? []).map(bytes)),
    ],
  ])("accepts 6 and refuses 92 %s proofs", (kind, check) => {
    const names = readdirSync(join(folder, "rfc6962", kind), { recursive: true }).filter((name) =>
      name.endsWith(".json"),
    );
    const cases = names.map((name) => ({ name, ...JSON.parse(read("rfc6962", kind, name)) }));
    expect(cases.filter((each) => check(each) === each.wantErr).map(({ name }) => name)).toEqual([]);
    expect([cases.length, cases.filter(check).length]).toEqual([98, 6]);
  });

  it("grows the same tree", () => {
    const { leafInputs, nodeHashesByLevel, rootHashesBySize } = JSON.parse(read("rfc6962", "tree.json"));
    const [tree, levels] = [new GrowingTree(), [[], [], [], []]];
    const roots = [toHex(tree.root())];
    for (const input of leafInputs) {
      const leaf = leafHash([Buffer.from(input, "hex")]);
      levels[0].push(toHex(leaf));
      tree.append(leaf, 0, ({ level }, hash) => levels[level].push(toHex(hash)));
      roots.push(toHex(tree.root()));
    }
    expect([levels, roots]).toEqual([nodeHashesByLevel, rootHashesBySize]);
  });

  it("opens the example note, and spells its key the same way", () => {
    const [note, key] = [read("signed-note", "example.note"), read("signed-note", "example.vkey")];
    const [publicKey] = parsePublicKeys(key);
    expect(openNote(note, "example.com/foo", publicKey)).toBe("This is an example message.\n");
    expect(openNote(note.replace("an example", "a forged"), "example.com/foo", publicKey)).toBeUndefined();
    expect(verifierKey("example.com/foo", publicKey)).toBe(key.trim());
  });
});
