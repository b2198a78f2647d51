// An HTTP call as it crossed the wire, credentials and all. Nothing of this shape is ever stored.
import { brotliDecompressSync, constants, inflateRawSync, unzipSync } from "node:zlib";
import { Decompress } from "fzstd";
import { fromUtf8 } from "../base/bytes.ts";
import { MiB } from "../base/limits.ts";
import type { StoredResponse } from "../calls/call.ts";
import { tryJson } from "../calls/events.ts";
import type { Json } from "../records/json.ts";

export const MOST_BODY_BYTES = 256 * MiB;

export interface RawMessage {
  /** With lower-case names. */
  headers: Record<string, string>;
  body: Uint8Array;
}

export interface RawRequest extends RawMessage {
  upstream: string;
  method: string;
  path: string;
  /** Where it goes. It takes no part in matching, but tells identical calls apart. */
  origin?: string;
  /** Which of the program's tasks made it, where a hook could tell. */
  task?: string;
  /** It is no model call. */
  isTool?: boolean;
}

export interface RawResponse extends RawMessage, Pick<StoredResponse, "status" | "incomplete" | "withheld"> {}

export interface Exchange {
  request: RawRequest;
  response: RawResponse;
  /** Its place among the run's calls, by when it began. */
  sequence: number;
  /** As in `Placement`. */
  until?: number;
  startedAt: string;
  finishedAt: string;
}

/** Headers that describe one connection, not the message. */
export const HOP_BY_HOP =
  /^(?::|(?:connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|host|http2-settings)$)/;

/** A stream that was cut off still gives what it had. */
const LENIENT = { maxOutputLength: MOST_BODY_BYTES, finishFlush: constants.Z_SYNC_FLUSH };
const DECODERS = new Map<string, ((body: Uint8Array) => Uint8Array)[]>([
  ["gzip", [(body) => unzipSync(body, LENIENT)]],
  ["deflate", [(body) => unzipSync(body, LENIENT), (body) => inflateRawSync(body, LENIENT)]],
  ["br", [(body) => brotliDecompressSync(body, { ...LENIENT, finishFlush: constants.BROTLI_OPERATION_FLUSH })]],
  ["zstd", [unzstd]],
  ["identity", [(body) => body]],
]);

/** Node 20 has no zstd of its own. */
function unzstd(body: Uint8Array): Uint8Array {
  const pieces: Uint8Array[] = [];
  let size = 0;
  new Decompress((piece) => {
    size += piece.length;
    if (size > MOST_BODY_BYTES) throw new RangeError("The body is too large");
    pieces.push(piece.slice());
  }).push(body, true);
  return Buffer.concat(pieces);
}

/** Narrows an `Accept-Encoding` header to what can be decoded, since what cannot be read cannot be redacted. */
export function decodableOf(accepted: string): string {
  // zstd is left out too, since a stream of it that was cut off gives nothing.
  const codings = accepted.split(",").filter((coding) => /^\s*(?:gzip|deflate|br)\s*(?:;|$)/i.test(coding));
  return codings.join(",").trim() || "identity";
}

function undo(coding: string, body: Uint8Array): Uint8Array | undefined {
  for (const decode of DECODERS.get(coding.trim().toLowerCase().replace(/^x-/, "")) ?? []) {
    try {
      return decode(body);
    } catch {
      // The next decoder may know it.
    }
  }
  return undefined;
}

/** The message without its content codings. If they cannot be undone, it comes back as it is, header and all. */
export function decoded<Message extends RawMessage>(message: Message): Message {
  const { "content-encoding": codings, ...headers } = message.headers;
  const body = codings
    ?.split(",")
    .reduceRight<Uint8Array | undefined>((rest, coding) => rest && undo(coding, rest), message.body);
  return body ? { ...message, headers, body } : message;
}

export function jsonIn(message: RawMessage): Json | undefined {
  return tryJson(fromUtf8(decoded(message).body));
}

/** Gathers an answer as it passes. */
export class ResponseCopy {
  status = 0;
  headers: Record<string, string> = {};
  readonly #pieces: Uint8Array[] = [];
  size = 0;

  add(piece: Uint8Array): void {
    this.size += piece.length;
    if (this.size <= MOST_BODY_BYTES) this.#pieces.push(piece);
  }

  end(brokenOffBy?: "caller" | "upstream"): RawResponse {
    const incomplete = this.size > MOST_BODY_BYTES ? "limit" : brokenOffBy;
    return { status: this.status, headers: this.headers, body: Buffer.concat(this.#pieces), incomplete };
  }
}

/** An answer of our own, in the shape that each provider's client shows as an error. */
export function errorResponse(status: number, message: string, retry = false): RawResponse {
  const text = `threadseal: ${message}`;
  return {
    status,
    headers: { "content-type": "application/json", "x-should-retry": String(retry) },
    body: Buffer.from(JSON.stringify({ message: text, error: { type: "threadseal_error", message: text } })),
  };
}

/** A text that is not well encoded is taken as it stands. */
export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
