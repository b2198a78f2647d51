import { PIECE_SCHEMA, type StoredMessage } from "../calls/call.ts";
import { tryJson } from "../calls/events.ts";
import { type ArtifactLookup, joinBody } from "../calls/join-pieces.ts";
import type { Bundle } from "../records/artifact.ts";
import { isJsonObject, type Json } from "../records/json.ts";

const PLACE = "threadseal:piece";

/** Parses bodies that repeat each other's messages. Each message is parsed once, and is the same object in all of them. */
export class SharedPieces {
  readonly lookUp: ArtifactLookup;
  readonly #values: Json[] = [];
  readonly #standIns = new Map<string, Promise<Bundle | undefined>>();

  constructor(lookUp: ArtifactLookup) {
    this.lookUp = lookUp;
  }

  /** Undefined unless the body is JSON. */
  async parse(stored: Pick<StoredMessage, "body">, bundle: Bundle): Promise<Json | undefined> {
    const outline = tryJson((await joinBody(stored, bundle, this.#standInFor)).text);
    // A slice of a long string can look like a message, and then the outline does not parse.
    return outline === undefined
      ? tryJson((await joinBody(stored, bundle, this.lookUp)).text)
      : this.#filled(outline, 3);
  }

  readonly #standInFor: ArtifactLookup = (bundleHash) => {
    const standIn =
      this.#standIns.get(bundleHash) ??
      this.lookUp(bundleHash).then((piece) => {
        const text = piece?.schema === PIECE_SCHEMA && typeof piece.payload === "string" ? piece.payload : "";
        const value = text.startsWith('{"') ? tryJson(text) : undefined;
        return piece && value ? { ...piece, payload: `{"${PLACE}":${this.#values.push(value) - 1}}` } : piece;
      });
    this.#standIns.set(bundleHash, standIn);
    return standIn;
  };

  #filled(value: Json, depth: number): Json {
    if (Array.isArray(value)) return depth > 0 ? value.map((item) => this.#filled(item, depth - 1)) : value;
    if (!isJsonObject(value)) return value;
    if (typeof value[PLACE] === "number") return this.#values[value[PLACE]] ?? value;
    if (depth === 0) return value;
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, this.#filled(inner, depth - 1)]));
  }
}
