import { type ErrorCode, ThreadsealError } from "../../shared/base/errors.ts";
import { isJsonObject, type Json, parseJson } from "../../shared/records/json.ts";

interface Answer {
  statusCode: number;
  body: string;
}

function envelopeOf({ body }: Answer): { [key: string]: Json } {
  try {
    const value = parseJson(body);
    return isJsonObject(value) ? value : {};
  } catch {
    return {};
  }
}

export function toError({
  code,
  message,
  details,
}: {
  code?: unknown;
  message?: unknown;
  details?: unknown;
}): ThreadsealError {
  return new ThreadsealError(code as ErrorCode, String(message), {
    details: isJsonObject(details) ? details : undefined,
  });
}

/** A gateway, a proxy or S3 answers without our envelope, so its status has to speak for it. */
const CODE_BY_STATUS: Record<number, ErrorCode> = {
  401: "ERR_UNAUTHORIZED",
  403: "ERR_FORBIDDEN",
  413: "ERR_TOO_LARGE",
};

export function failureIn(answer: Answer): ThreadsealError {
  const { error } = envelopeOf(answer);
  if (isJsonObject(error) && typeof error.code === "string") return toError(error);
  const message = `The server answered with status ${answer.statusCode}, and not as Threadseal does`;
  return new ThreadsealError(CODE_BY_STATUS[answer.statusCode] ?? "ERR_UNAVAILABLE", message);
}

export function dataIn(answer: Answer): unknown {
  const { ok, data } = envelopeOf(answer);
  if (answer.statusCode === 200 && ok === true) return data;
  throw failureIn(answer);
}
