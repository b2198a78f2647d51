// An anchor leads from a log's seal in the file to a checkpoint that someone outside the store has signed.

import * as z from "zod";
import { quote } from "../../base/errors.ts";
import { KiB } from "../../base/limits.ts";
import { fromHex, toUtf8 } from "../../base/platform.ts";
import { checkConsistency, checkInclusion, leafHash } from "../../proof/merkle.ts";
import type { Seal } from "../../proof/seal.ts";
import { openSeal } from "../../proof/seal.ts";
import { count, hash, text } from "../../records/fields.ts";
import { canonicalJson } from "../../records/json.ts";
import type { NewBlock } from "../container/file.ts";
import { damaged } from "../container/file.ts";
import { parsePart } from "../container/frames.ts";
import { sealLine, sealPart } from "./parts.ts";

/** A reader passes over any beyond this many, so that a file cannot make it hold or check without end. */
export const MOST_ANCHORS = 256;
const MOST_ANCHOR_LENGTH = 128 * KiB;

const anchorPart = z.object({
  /** The log of the file that it speaks for. */
  log: z.object({ origin: text, size: count }),
  /** An earlier seal of that log, or the same one, and the proof that the log extends it. */
  seal: sealPart,
  consistency: z.array(hash),
  /** That seal's place in the store's log of seals, and its proof under the checkpoint. */
  index: count,
  inclusion: z.array(hash),
  checkpoint: sealPart,
  /** An authority's whole reply in base64, over the checkpoint's note. */
  timestamp: text.optional(),
  /** A witness's signature line. */
  cosignature: text.optional(),
});
export type AnchorPart = z.infer<typeof anchorPart>;

export interface Anchor extends AnchorPart {
  /** How many of the log's entries it covers. */
  size: number;
}

export function anchorBlock(part: AnchorPart): NewBlock & { data: Uint8Array } {
  return { type: "security", metadata: { part: "anchor" }, data: toUtf8(canonicalJson(anchorPart.parse(part))) };
}

/** Checks every link up to the checkpoint. Whether anyone worth believing signed that is the reader's question. */
export function openAnchor(bytes: Uint8Array, seals: readonly Seal[]): Anchor {
  if (bytes.length > MOST_ANCHOR_LENGTH) throw damaged("An anchor is too large");
  const part = parsePart(anchorPart, bytes, "An anchor");
  const under = seals.find(({ origin, size }) => origin === part.log.origin && size === part.log.size);
  if (!under) throw damaged("An anchor is for a log that the file does not hold");
  const [seal, checkpoint] = [part.seal, part.checkpoint].map(({ note, publicKey }) => openSeal(note, publicKey));
  if (seal?.origin !== under.origin || checkpoint?.origin !== under.origin.slice(0, under.origin.lastIndexOf("/")))
    throw damaged("An anchor's seal or checkpoint is not that store's, or does not match its signature");
  const [consistency, inclusion] = [part.consistency.map(fromHex), part.inclusion.map(fromHex)];
  if (!checkConsistency(seal.size, fromHex(seal.rootHash), under.size, fromHex(under.rootHash), consistency))
    throw damaged(`The log ${quote(under.origin)} does not extend its anchored seal`);
  if (!checkInclusion(leafHash(sealLine(seal)), part.index, checkpoint.size, inclusion, fromHex(checkpoint.rootHash)))
    throw damaged("An anchored seal is not under its checkpoint");
  return { ...part, size: seal.size };
}
