// What a handler takes and gives: the part of API Gateway's payload format 2.0 that we use.
import { ERROR_STATUS, type ThreadsealError } from "../../shared/base/errors.ts";
import { stringifyJson } from "../../shared/records/json.ts";

export interface ApiEvent {
  rawPath: string;
  rawQueryString: string;
  /** With lower-case names. */
  headers: Record<string, string | undefined>;
  body?: string;
  isBase64Encoded: boolean;
  requestContext: { requestId: string; http: { method: string } };
}

export interface ApiResult {
  statusCode: number;
  headers: Record<string, string>;
  body: string;
}

export type ApiHandler = (event: ApiEvent) => Promise<ApiResult>;

const HEADERS = {
  "content-type": "application/json; charset=utf-8",
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
};

export function jsonResult(value: unknown): ApiResult {
  return { statusCode: 200, headers: HEADERS, body: stringifyJson(value) };
}

export function errorResult({ code, message, details }: ThreadsealError): ApiResult {
  const headers: Record<string, string> = { ...HEADERS };
  if (code === "ERR_UNAUTHORIZED") headers["www-authenticate"] = "Bearer";
  if (code === "ERR_METHOD_NOT_ALLOWED") headers.allow = String(details?.allow);
  if (code === "ERR_UNAVAILABLE") headers["retry-after"] = "1";
  return {
    statusCode: ERROR_STATUS[code],
    headers,
    body: stringifyJson({ ok: false, error: { code, message, details } }),
  };
}
