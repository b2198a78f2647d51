import { describe, expect, it } from "vitest";
import { verifyContainer } from "../../../clients/sdk/index.ts";
import { blocksOf, containerOf, newSigner, signerOf } from "../../support/containers.ts";
import { exported, sampleHistory } from "../../support/history.ts";
import { newStore } from "../../support/stores.ts";

async function smallExport() {
  const { client, folder, pem } = await newStore();
  await sampleHistory(client);
  const file = await exported(client);
  const verdictOf = async (bytes, keys = [pem]) => (await verifyContainer([bytes], keys)).verdict;
  expect(await verdictOf(file)).toBe("verified");
  return { file, verdictOf, pem, blocks: await blocksOf(file), ownSigner: signerOf(folder) };
}

describe("an export", () => {
  it("is damaged with any byte flipped", async () => {
    const { file, verdictOf } = await smallExport();
    const verdicts = new Set();
    for (let position = 0; position < file.length; position++) {
      for (const mask of [0x01, 0xff]) {
        const copy = Buffer.from(file);
        copy[position] ^= mask;
        verdicts.add(await verdictOf(copy));
      }
    }
    expect([...verdicts]).toEqual(["damaged"]);
  });

  it("is damaged when cut at any length, or appended to", async () => {
    const { file, verdictOf } = await smallExport();
    const verdicts = new Set();
    for (let length = 0; length < file.length; length++) verdicts.add(await verdictOf(file.subarray(0, length)));
    for (const extra of [Buffer.of(0), Buffer.from("\n"), file.subarray(-8), file])
      verdicts.add(await verdictOf(Buffer.concat([file, extra])));
    expect([...verdicts]).toEqual(["damaged"]);
  });

  // The seal must hold the history even against someone who can sign a container with the store's own key.
  it("is damaged with any block dropped, doubled, swapped or edited, even if its own key signs it again", async () => {
    const { blocks, verdictOf, ownSigner } = await smallExport();
    expect(await verdictOf(await containerOf(blocks, ownSigner))).toBe("verified");
    const variants = blocks.flatMap((block, i) => [
      blocks.toSpliced(i, 1),
      ...(i > 0 ? [blocks.toSpliced(i, 0, block)] : []),
      blocks.with(i, { ...block, data: Buffer.from(block.data.toString("latin1").replace(/[a-f]/, "z"), "latin1") }),
      ...blocks.slice(0, i).map((other, j) => blocks.with(i, other).with(j, block)),
    ]);
    const verdicts = new Set();
    for (const variant of variants) verdicts.add(await verdictOf(await containerOf(variant, ownSigner)));
    expect([variants.length > 60, [...verdicts]]).toEqual([true, ["damaged"]]);
  });

  it("is not trusted once another key has signed it again, whichever of the two keys is trusted", async () => {
    const { blocks, verdictOf } = await smallExport();
    const forger = newSigner();
    const resigned = await containerOf(blocks, forger);
    expect([await verdictOf(resigned), await verdictOf(resigned, [forger.publicKey])]).toEqual([
      "untrusted",
      "untrusted",
    ]);
  });

  it("is damaged with log entries dropped or reordered", async () => {
    const { blocks, verdictOf, ownSigner } = await smallExport();
    const at = blocks.findLastIndex(({ metadata }) => metadata.part === "entries");
    const lines = blocks[at].data.toString().trimEnd().split("\n");
    for (const changed of [lines.slice(0, -1), lines.toReversed(), [...lines, lines.at(-1)]]) {
      const variant = blocks.with(at, { ...blocks[at], data: Buffer.from(`${changed.join("\n")}\n`) });
      expect(await verdictOf(await containerOf(variant, ownSigner))).toBe("damaged");
    }
  });
});
