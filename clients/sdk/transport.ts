import type { ApiEvent, ApiResult } from "../../functions/api/http.ts";
import type { ByteStream } from "../../shared/base/bytes.ts";

export interface ApiRequest {
  method: string;
  /** From `/api/v1` on, percent-encoded. */
  path: string;
  query: string;
  headers: Record<string, string>;
  body?: string;
}

/** How a client reaches the handlers: over HTTP, or in this process. */
export interface Transport {
  request(request: ApiRequest): Promise<Pick<ApiResult, "statusCode" | "body">>;
  /** `url` is one that the API gave out for a direct transfer. */
  upload(url: string, data: ByteStream, size: number): Promise<void>;
  /** The bytes from `start` on. */
  download(url: string, start?: number): AsyncIterable<Uint8Array>;
  /** The longest wait between two looks at a job. */
  readonly pollMs: number;
  /** Whether a Lambda may be on the way, which takes only 6 MB. */
  readonly remote?: boolean;
  /** How often a request that found the store unavailable is sent again. */
  readonly retries?: number;
  close(): Promise<void>;
}

/** The event that API Gateway would make of a request. */
export function eventOf({ method, path, query, headers, body }: ApiRequest): ApiEvent {
  return {
    rawPath: path,
    rawQueryString: query,
    headers,
    body,
    isBase64Encoded: false,
    requestContext: { requestId: "local", http: { method } },
  };
}
