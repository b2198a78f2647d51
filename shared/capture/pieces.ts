// Cuts a body into pieces that later calls will send again, so that storage follows what is new.
import { slices } from "../base/async.ts";
import { KiB, MiB } from "../base/limits.ts";
import { sha256Hex } from "../base/platform.ts";
import { RecentMap } from "../base/recent-map.ts";
import { PIECE_LIST_SCHEMA, PIECE_SCHEMA } from "../calls/call.ts";
import { tryJson } from "../calls/events.ts";
import { type EncodedArtifact, encodeArtifact } from "../records/artifact.ts";
import type { Reference } from "../records/fields.ts";
import { valuesIn } from "../records/json-text.ts";

/** A shorter setting stays in the request's own artifact. */
export const SHORTEST_PIECE = 256;
/** Well inside one request to the store, however it is escaped. */
const LONGEST_PIECE = MiB / 2;
/** A text that grows from call to call is cut at multiples of this. */
const SLICE = 4 * KiB;
/** Each full run of this many pieces, or lists, becomes a list. A call then names few, however long the conversation. */
const LIST_LENGTH = 8;

type Part = string | { bundleHash: string };

export interface CutBody {
  body: (string | number)[];
  references: Reference[];
  /** Those that this run has not met before, each after what it names. */
  fresh: EncodedArtifact[];
}

export class Pieces {
  readonly #packageId: string;
  /** Artifacts by the hash of their text, which is quicker to find than their own. */
  #known = new RecentMap<string>(200_000);
  /** For the start of a long text, the hash of the first text that began so. */
  readonly #starts = new RecentMap<string>(10_000);
  readonly #fresh: EncodedArtifact[] = [];

  constructor(packageId: string) {
    this.#packageId = packageId;
  }

  /** For when pieces that were handed out as fresh will not be stored after all. */
  forget(): void {
    this.#known = new RecentMap(200_000);
  }

  /** Each message, tool or long setting of a JSON object is a piece. */
  cutRequest(text: string, isJsonObject: boolean): CutBody {
    if (!isJsonObject) return this.#finish(text.length < SHORTEST_PIECE ? [text] : this.#text(text));
    const parts: Part[][] = [];
    let copied = 0;
    for (const [start, end] of valuesIn(text, text.indexOf("{"))) {
      const items = text[start] === "[" ? valuesIn(text, start) : [];
      const separator = text.slice(items[0]?.[1], items[1]?.[0] ?? items[0]?.[1]);
      const isList = items.every(
        ([from], i) => text[from] === "{" && (i === 0 || text.slice(items[i - 1]?.[1], from) === separator),
      );
      const [from = start, to = end] = isList ? [items[0]?.[0], items.at(-1)?.[1]] : [];
      if (isList && items.length > 0) {
        const pieces = items.map(([first, last]) => this.#single(text.slice(first, last)));
        parts.push([text.slice(copied, from)], this.#list(pieces, separator));
      } else if (end - start >= SHORTEST_PIECE)
        parts.push([text.slice(copied, from)], this.#text(text.slice(from, to)));
      else continue;
      copied = to;
    }
    return this.#finish([...parts.flat(), text.slice(copied)]);
  }

  /** Any long text. If it is JSON, each message in it is a piece, as in a request. */
  cutValue(text: string): CutBody {
    const first = text.trimStart()[0];
    const isJson = (first === "[" || first === "{") && tryJson(text) !== undefined;
    if (!isJson || first === "{") return this.cutRequest(text, isJson);
    // A list is cut as the one member of an object would be, and that object is then taken off again.
    const cut = this.cutRequest(`{"":${text}}`, true);
    const last = cut.body.length - 1;
    const bare = cut.body.map((part, i) =>
      typeof part === "string" ? part.slice(i === 0 ? 4 : 0, i === last ? -1 : undefined) : part,
    );
    return { ...cut, body: bare.filter((part) => part !== "") };
  }

  /** One piece, however short, for what many records repeat whole. */
  cutWhole(text: string): CutBody {
    return this.#finish(this.#text(text));
  }

  /** An answer is new, so it stays whole unless it is too long for that. */
  cutResponse(text: string): CutBody {
    return this.#finish(text.length <= LONGEST_PIECE ? [text] : this.#slices(text, LONGEST_PIECE));
  }

  #finish(parts: readonly Part[]): CutBody {
    const references: Reference[] = [];
    const body = parts
      .filter((part) => part !== "")
      .map((part) => (typeof part === "string" ? part : references.push({ ...part, role: "piece" }) - 1));
    return { body, references, fresh: this.#fresh.splice(0) };
  }

  /** One artifact where that is possible, so that one erasure removes it. */
  #text(text: string): Part[] {
    if (text.length > 2 * SLICE) {
      const [start, whole] = [sha256Hex(text.slice(0, SLICE)), sha256Hex(text)];
      const first = this.#starts.get(start) ?? whole;
      this.#starts.set(start, first);
      if (first !== whole) return this.#slices(text, SLICE);
    }
    return text.length > 2 * LONGEST_PIECE ? this.#slices(text, LONGEST_PIECE) : [this.#piece(text)];
  }

  #single(text: string): Exclude<Part, string> {
    const parts = this.#text(text).filter((part) => typeof part !== "string");
    return parts.length === 1 && parts[0] ? parts[0] : this.#node(parts, "");
  }

  #slices(text: string, length: number): Part[] {
    const pieces: Exclude<Part, string>[] = [];
    for (let [start, end] = [0, length]; start < text.length; [start, end] = [end, end + length]) {
      // Half a character would not hash as itself.
      if (/[\udc00-\udfff]/.test(text.charAt(end))) end++;
      pieces.push(this.#piece(text.slice(start, end)));
    }
    return this.#list(pieces, "");
  }

  #list(items: readonly Exclude<Part, string>[], separator: string): Part[] {
    const whole = items.length - (items.length % LIST_LENGTH);
    const lists = Array.from(slices(items.slice(0, whole), LIST_LENGTH), (run) => this.#node(run, separator));
    const parts = [
      lists.length > 0 ? this.#list(lists, separator) : undefined,
      ...items.slice(whole).map((item) => [item]),
    ];
    return parts.filter((each) => each !== undefined).flatMap((each, i) => (i === 0 ? each : [separator, ...each]));
  }

  #piece(text: string): { bundleHash: string } {
    return this.#artifact(sha256Hex(text), PIECE_SCHEMA, text, []);
  }

  #node(items: readonly { bundleHash: string }[], separator: string): { bundleHash: string } {
    const key = `list ${sha256Hex(items.map(({ bundleHash }) => bundleHash).join("") + separator)}`;
    return this.#artifact(key, PIECE_LIST_SCHEMA, separator, items);
  }

  #artifact(
    key: string,
    schema: string,
    payload: string,
    items: readonly { bundleHash: string }[],
  ): { bundleHash: string } {
    let bundleHash = this.#known.get(key);
    if (bundleHash === undefined) {
      const references = items.map((item) => ({ ...item, role: "piece" }));
      const artifact = encodeArtifact({ schema, identity: { packageId: this.#packageId }, payload, references });
      this.#fresh.push(artifact);
      bundleHash = artifact.id;
      this.#known.set(key, bundleHash);
    }
    return { bundleHash };
  }
}
