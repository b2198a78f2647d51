// The two ways that providers stream: server-sent events, and AWS's binary event stream.
import { dataView, fromUtf8 } from "../base/bytes.ts";
import { fromBase64 } from "../base/platform.ts";
import { isJsonObject, type Json, parseJson } from "../records/json.ts";

export const AWS_EVENT_STREAM = "application/vnd.amazon.eventstream";

export function tryJson(text: string | undefined): Json | undefined {
  try {
    return parseJson(text ?? "");
  } catch {
    return undefined;
  }
}

/** Follows keys and indexes into a value that may be of any shape. */
export function at(value: Json | undefined, ...path: (string | number)[]): Json | undefined {
  return path.reduce<Json | undefined>((inner, step) => {
    if (Array.isArray(inner)) return typeof step === "number" ? inner[step] : undefined;
    return isJsonObject(inner) && Object.hasOwn(inner, step) ? inner[step] : undefined;
  }, value);
}

export interface AwsFrame {
  headers: Uint8Array;
  payload: Uint8Array;
}

/** Each is its length, its headers' length, a checksum, the headers, the payload and a checksum. A cut one is left out. */
export function awsFrames(bytes: Uint8Array): AwsFrame[] {
  const frames: AwsFrame[] = [];
  for (let rest = bytes; rest.length >= 16; ) {
    const [length, headersEnd] = [dataView(rest).getUint32(0), 12 + dataView(rest).getUint32(4)];
    if (length > rest.length || headersEnd + 4 > length) break;
    frames.push({ headers: rest.subarray(12, headersEnd), payload: rest.subarray(headersEnd, length - 4) });
    rest = rest.subarray(length);
  }
  return frames;
}

/** The model's own JSON in an event of Bedrock's InvokeModel, which wraps it in base64. */
export function wrappedIn(event: Json | undefined): string | undefined {
  const bytes = at(event, "bytes");
  return typeof bytes === "string" ? fromUtf8(fromBase64(bytes)) : undefined;
}

/** Only a frame's headers say that it is a failure, so one is given the shape of other providers' error events. */
function awsEventIn({ headers, payload }: AwsFrame): Json | undefined {
  const event = tryJson(fromUtf8(payload));
  // A header is its name, the type 7 for text, two bytes of length, and its value.
  const isFailure = /:message-type...(?:exception|error)/s.test(fromUtf8(headers) ?? "");
  return isFailure ? { type: "error", error: event ?? {} } : (tryJson(wrappedIn(event)) ?? event);
}

/** The JSON values of an answer: one for a plain answer, and one for each event of a stream. */
export function eventsIn(bytes: Uint8Array, contentType = ""): Json[] {
  const text = (): string => new TextDecoder().decode(bytes);
  const values = contentType.startsWith(AWS_EVENT_STREAM)
    ? awsFrames(bytes).map(awsEventIn)
    : contentType.startsWith("text/event-stream")
      ? text()
          .split(/\r\n\r\n|\n\n|\r\r/)
          .map((event) => tryJson(Array.from(event.matchAll(/^data: ?([^\r\n]*)/gm), ([, data]) => data).join("\n")))
      : [tryJson(text())];
  return values.filter((value) => value !== undefined);
}
