// What a handler takes and gives: the part of API Gateway's payload format 2.0 that we use.
import { ERROR_STATUS, ThreadsealError } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import { stringifyJson } from "../../shared/records/json.ts";

export interface ApiEvent {
  rawPath: string;
  rawQueryString: string;
  /** With lower-case names. */
  headers: Record<string, string | undefined>;
  body?: string;
  isBase64Encoded: boolean;
  requestContext: { requestId: string; http: { method: string }; authorizer?: { iam?: { userArn?: string } } };
}

export interface ApiResult {
  statusCode: number;
  headers: Record<string, string>;
  body: string;
  isBase64Encoded?: boolean;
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

/** Names an upload that holds the request's body. */
export const UPLOADED_BODY_HEADER = "threadseal-body-upload";

/** Under Lambda's 6 MB, with room for the rest of the event. */
const LAMBDA_BODY_BYTES = 5_500_000;

/** Lambda carries a body as a JSON string, where a character may take up to six bytes. */
export function fitsLambda(body: string): boolean {
  return body.length * 6 < LAMBDA_BODY_BYTES || Buffer.byteLength(JSON.stringify(body)) < LAMBDA_BODY_BYTES;
}

export function bodyTooLarge(): ThreadsealError {
  return new ThreadsealError(
    "ERR_TOO_LARGE",
    `The request body is over ${LIMITS.requestBytes / MiB} MiB; store large content as a blob`,
  );
}

export function checkBodySize(bytes: number): void {
  if (bytes > LIMITS.requestBytes) throw bodyTooLarge();
}
