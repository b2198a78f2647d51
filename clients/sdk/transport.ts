import type { ApiResult } from "../../functions/api/http.ts";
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
  download(url: string): AsyncIterable<Uint8Array>;
  /** The longest wait between two looks at a job. */
  readonly pollMs: number;
  close(): Promise<void>;
}
