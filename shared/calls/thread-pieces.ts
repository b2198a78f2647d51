// A saver works out a piece's hash before the store has it, so both must make the very same artifact.
import { type EncodedArtifact, encodeArtifact } from "../records/artifact.ts";
import type { Json } from "../records/json.ts";
import { PIECE_LIST_SCHEMA, PIECE_SCHEMA } from "./call.ts";

export function encodeWithPieces(
  packageId: string,
  schema: string,
  payload: Json,
  pieces: readonly string[],
): EncodedArtifact {
  const references = pieces.map((bundleHash) => ({ bundleHash, role: "piece" }));
  return encodeArtifact({ schema, identity: { packageId }, payload, references });
}

/** A text, or a list of earlier pieces. */
export function encodeThreadPiece(packageId: string, piece: string | readonly string[]): EncodedArtifact {
  return typeof piece === "string"
    ? encodeWithPieces(packageId, PIECE_SCHEMA, piece, [])
    : encodeWithPieces(packageId, PIECE_LIST_SCHEMA, "", piece);
}
