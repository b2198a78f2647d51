import { expect, it } from "vitest";
import { verifyContainer } from "../../../clients/sdk/index.ts";
import { missingUnder } from "../../../shared/codec/history/gaps.ts";
import { inventoryBlock, readInventory } from "../../../shared/codec/history/inventory.ts";
import { anchoredFile } from "../../support/anchored-file.ts";
import { containerOf, newSigner, signerOf } from "../../support/containers.ts";
import { failureOf } from "../../support/history.ts";

it("says by when entries existed only under the reader's roots and keys, and refuses each broken link", async () => {
  const { file, pem, trust, cases, blocks, folder } = await anchoredFile();
  const found = async (anchors) =>
    (await verifyContainer([file], [pem], anchors)).anchors
      .map(({ kind, size, existedBy, says }) => [kind, size, typeof existedBy, says])
      .sort();
  expect(await found(trust)).toEqual([
    ["cosignature", 7, "string", "witness.test"],
    ["timestamp", 7, "string", "Test clock"],
  ]);
  expect(await found({ witnesses: trust.witnesses })).toEqual([
    ["cosignature", 7, "string", "witness.test"],
    ["timestamp", 7, "undefined", undefined],
  ]);
  expect((await verifyContainer([file], [], trust)).verdict).toBe("untrusted");
  for (const [name, verdict, changed, anchors] of cases)
    expect((await verifyContainer([await changed], [pem], anchors)).verdict, name).toBe(verdict);
  expect((await verifyContainer([file], [pem], cases[2][3])).missingAnchors).toEqual([
    "It has no timestamp under a root that you gave: one that it has is not signed under that root",
  ]);

  const anchor = blocks.find(({ metadata }) => metadata.part === "anchor");
  const flooded = await containerOf([...blocks, ...Array(300).fill(anchor)], signerOf(folder));
  expect((await verifyContainer([flooded], [pem])).anchors).toHaveLength(256);
  const signer = newSigner();
  expect(await verifyContainer([await containerOf([], signer, "pack")], [signer.publicKey], trust)).toMatchObject({
    verdict: "untrusted",
    anchors: [],
  });
});

it("counts an entry as missing only if every part of its log leaves it out", () => {
  const log = (size, gaps, origin = "a") => ({
    seal: { origin, size },
    gaps: gaps.map(([start, end]) => ({ start, end })),
  });
  const missing = (...logs) => {
    const found = missingUnder({ origin: "a", size: 10 }, logs);
    return [found.missing, ...found.gaps.map(({ start, end }) => `${start}-${end}`)];
  };
  expect(missing(log(4, []), log(10, [[0, 4]]))).toEqual([0]);
  expect(
    missing(
      log(4, [[2, 4]]),
      log(10, [
        [0, 1],
        [3, 6],
        [8, 9],
      ]),
      log(10, [], "b"),
    ),
  ).toEqual([4, "3-6", "8-9"]);
  expect(
    missing(
      log(10, [[2, 10]]),
      log(16, [
        [0, 4],
        [5, 16],
      ]),
    ),
  ).toEqual([7, "2-4", "5-10"]);
  const many = log(
    100,
    Array.from({ length: 50 }, (_, n) => [2 * n, 2 * n + 1]),
  );
  expect(missingUnder(many.seal, [many])).toMatchObject({ missing: 50, gaps: { length: 20 } });
});

it("reads a backup's inventory, and takes no other pack for one", async () => {
  const [signer, content] = [newSigner(), { storeId: "s", packages: ["a", "語"] }];
  expect(await readInventory([await containerOf([inventoryBlock(content)], signer, "pack")])).toMatchObject(content);
  const other = await containerOf([{ ...inventoryBlock(content), metadata: {} }], signer, "pack");
  expect((await failureOf(readInventory([other]))).message).toBe("The file is no inventory");
});
