// OTLP over HTTP. An exporter sends a batch again only after 429, 502, 503 or 504, so every fault of ours is a 503.
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { ERROR_STATUS, systemCode, ThreadsealError } from "../../shared/base/errors.ts";
import { LIMITS, MiB } from "../../shared/base/limits.ts";
import { fromBase64, toBase64, toUtf8 } from "../../shared/base/platform.ts";
import type { Fields } from "../../shared/calls/spans/span.ts";
import { percentDecoded } from "../../shared/capture/exchange.ts";
import { takeTelemetry } from "../../shared/ledger/recording/traces.ts";
import type { MessageName, Signal } from "../../shared/otlp/messages.ts";
import { decodeOtlp, type Encoding, encodeOtlp } from "../../shared/otlp/wire.ts";
import { packageName, validate } from "../../shared/records/fields.ts";
import type { Call } from "../api/handler.ts";
import { type ApiEvent, type ApiResult, errorResult } from "../api/http.ts";

const UNSUPPORTED = 415;

function encodingOf({ headers }: ApiEvent): Encoding | undefined {
  const type = headers["content-type"]?.replace(/\s*;.*/s, "").toLowerCase();
  return type === "application/json"
    ? type
    : /^application\/(?:x-)?protobuf$/.test(type ?? "")
      ? "application/x-protobuf"
      : undefined;
}

function answer(
  event: ApiEvent,
  statusCode: number,
  message: MessageName,
  fields: Fields,
  more: Record<string, string> = {},
): ApiResult {
  const encoding = encodingOf(event) ?? "application/json";
  const [bytes, headers] = [encodeOtlp(message, fields, encoding), { ...more, "content-type": encoding }];
  return encoding === "application/json"
    ? { statusCode, headers, body: Buffer.from(bytes).toString() }
    : { statusCode, headers, body: toBase64(bytes), isBase64Encoded: true };
}

export function otlpFailure(event: ApiEvent, failure: ThreadsealError): ApiResult {
  const [status, { message }] = [ERROR_STATUS[failure.code], failure];
  if ([400, 401, 403, 413].includes(status))
    return answer(event, status, "failure", { message }, errorResult(failure).headers);
  return answer(event, 503, "failure", { message }, { "retry-after": "1" });
}

async function inflated(bytes: Uint8Array): Promise<Uint8Array> {
  try {
    return await promisify(gunzip)(bytes, { maxOutputLength: LIMITS.otlpBytes });
  } catch (error) {
    if (systemCode(error) !== "ERR_BUFFER_TOO_LARGE")
      throw new ThreadsealError("ERR_INVALID_INPUT", "The body is not valid gzip");
    throw new ThreadsealError(
      "ERR_TOO_LARGE",
      `The body inflates to over ${LIMITS.otlpBytes / MiB} MiB; send smaller batches`,
    );
  }
}

export async function take(signal: Signal, { store, caller, event }: Call): Promise<ApiResult> {
  const { headers, body = "", isBase64Encoded } = event;
  const [encoding, coding] = [encodingOf(event), headers["content-encoding"]?.trim().toLowerCase() || "identity"];
  if (!encoding)
    return answer(event, UNSUPPORTED, "failure", {
      message: "Content-Type must be application/x-protobuf or application/json",
    });
  if (!["gzip", "identity", "none"].includes(coding))
    return answer(event, UNSUPPORTED, "failure", { message: "Content-Encoding must be gzip, or absent" });
  const named = headers["threadseal-package"];
  const packageId =
    named === undefined ? undefined : validate(packageName, percentDecoded(named), "threadseal-package");
  const bytes = isBase64Encoded ? fromBase64(body) : toUtf8(body);
  const request = decodeOtlp(signal, coding === "gzip" && bytes.length > 0 ? await inflated(bytes) : bytes, encoding);
  const { rejected, cause = "" } = await takeTelemetry(store, caller, signal, request, packageId);
  const partialSuccess = {
    [signal === "logs" ? "rejectedLogRecords" : "rejectedSpans"]: String(rejected),
    errorMessage: cause,
  };
  return answer(event, 200, `${signal}Answer`, rejected > 0 ? { partialSuccess } : {});
}
