import { ThreadsealError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { fromBase64, toUtf8 } from "../base/platform.ts";
import type { Bundle } from "../records/artifact.ts";
import { PIECE_LIST_SCHEMA, type StoredMessage } from "./call.ts";

/** Gives undefined for an artifact that was erased. */
export type ArtifactLookup = (bundleHash: string) => Promise<Bundle | undefined>;

/** Stands for an erased piece. It is JSON, as each piece of a JSON body is, so the body still parses. */
export const ERASED_MARK = "threadseal:erased";

/** The most that a recorded body holds, with room for base64. Lists of lists could otherwise stand for any amount. */
const MOST_CHARACTERS = 384 * MiB;
const MOST_PIECES = LIMITS.references * 20;

export interface JoinedBody {
  text: string;
  /** The pieces that are gone. Unless there are none, `text` is not what was sent. */
  erased: string[];
}

/** Puts a request's or a response's body together again. */
export async function joinBody(
  { body }: Pick<StoredMessage, "body">,
  { references }: Bundle,
  lookUp: ArtifactLookup,
): Promise<JoinedBody> {
  const erased = new Set<string>();
  let [characters, pieces] = [0, 0];

  async function textOf(bundleHash: string): Promise<string> {
    const piece = await lookUp(bundleHash);
    const text = typeof piece?.payload === "string" ? piece.payload : "";
    [characters, pieces] = [characters + text.length * Math.max(1, piece?.references.length ?? 0), pieces + 1];
    if (characters > MOST_CHARACTERS || pieces > MOST_PIECES)
      throw new ThreadsealError("ERR_TOO_LARGE", "A recorded body is larger than any that can be recorded");
    if (!piece) erased.add(bundleHash);
    if (piece?.schema !== PIECE_LIST_SCHEMA) return piece ? text : JSON.stringify({ [ERASED_MARK]: bundleHash });
    return (await Promise.all(piece.references.map((each) => textOf(each.bundleHash)))).join(text);
  }

  const parts = body.map((part) => (typeof part === "string" ? part : textOf(references[part]?.bundleHash ?? "")));
  return { text: (await Promise.all(parts)).join(""), erased: [...erased] };
}

export function bytesOfBody(text: string, { encoding }: Pick<StoredMessage, "encoding">): Uint8Array {
  return encoding === "base64" ? fromBase64(text) : toUtf8(text);
}
