// An export holds its log and not each proof, so a proof is worked out when someone asks for it.
import { once } from "../../../../shared/base/async.ts";
import { defined, ThreadsealError } from "../../../../shared/base/errors.ts";
import { fromHex, toHex } from "../../../../shared/base/platform.ts";
import { gapIn } from "../../../../shared/codec/history/parts.ts";
import {
  foldHashes,
  GrowingTree,
  type Hash,
  inclusionSpans,
  leafHash,
  type Subtree,
  subtreesOf,
} from "../../../../shared/proof/merkle.ts";
import { openSeal } from "../../../../shared/proof/seal.ts";
import type { Recording } from "./recording.ts";

export function evidenceIn(log: () => { lines: readonly string[]; sealText: string }): Recording["evidence"] {
  const keyOf = ({ level, start }: Subtree): string => `${level} ${start}`;
  const built = once(async () => {
    const { lines, sealText } = log();
    const [tree, hashes, indexes] = [new GrowingTree(), new Map<string, Hash>(), [] as number[]];
    const keep = (subtree: Subtree, hash: Hash): unknown => hashes.set(keyOf(subtree), hash);
    for (const line of lines) {
      const gap = gapIn(line);
      const [level, hash] = gap ? [gap.level, fromHex(gap.hash)] : [0, leafHash(line)];
      indexes.push(tree.size);
      keep({ level, start: tree.size }, hash);
      tree.append(hash, level, keep);
    }
    return { lines, sealText, hashes, indexes };
  });
  return async (kind, id) => {
    const { lines, sealText, hashes, indexes } = await built();
    const { note, publicKey } = JSON.parse(sealText);
    const seal = openSeal(note, publicKey);
    const position = lines.findIndex((line) => line.includes(`"id":"${id}","kind":"${kind}"`));
    if (!seal || position < 0) throw new ThreadsealError("ERR_NOT_FOUND", "This file has no sealed entry for it");
    const index = defined(indexes[position]);
    const path = inclusionSpans(index, seal.size).map((span) =>
      foldHashes(subtreesOf(span).map((subtree) => defined(hashes.get(keyOf(subtree))))),
    );
    return { index, leaf: defined(lines[position]), hashes: path.map(toHex), seal };
  };
}
