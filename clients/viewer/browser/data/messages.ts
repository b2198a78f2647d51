// The request or the answer in a recorded HTTP artifact.
import { fromUtf8 } from "../../../../shared/base/bytes.ts";
import { REQUEST_SCHEMA, RESPONSE_SCHEMA, storedRequest, storedResponse } from "../../../../shared/calls/call.ts";
import { type ArtifactLookup, bytesOfBody, joinBody } from "../../../../shared/calls/join-pieces.ts";
import type { Bundle } from "../../../../shared/records/artifact.ts";

export interface HttpMessage {
  /** The request line, or the status. */
  start: string;
  headers: Record<string, string>;
  bytes: Uint8Array;
  /** Undefined if the bytes are not UTF-8. */
  text: string | undefined;
  erased: string[];
  incomplete?: string;
}

/** Undefined for any other artifact. */
export async function httpMessageIn(bundle: Bundle, lookUp: ArtifactLookup): Promise<HttpMessage | undefined> {
  const request = bundle.schema === REQUEST_SCHEMA ? storedRequest.safeParse(bundle.payload).data : undefined;
  const response = bundle.schema === RESPONSE_SCHEMA ? storedResponse.safeParse(bundle.payload).data : undefined;
  const stored = request ?? response;
  if (!stored) return undefined;
  const { text, erased } = await joinBody(stored, bundle, lookUp);
  const bytes = bytesOfBody(text, stored);
  const start = request ? `${request.method} ${request.path}` : `Status ${response?.status}`;
  return { start, headers: stored.headers, bytes, text: fromUtf8(bytes), erased, incomplete: response?.incomplete };
}
