// A model streams a few characters an event, so what is to be redacted may lie across several.
import { crc32 } from "node:zlib";
import { concat, dataView, fromUtf8 } from "../base/bytes.ts";
import { toBase64, toUtf8 } from "../base/platform.ts";
import { REDACTED } from "../calls/call.ts";
import { type AwsFrame, awsFrames, tryJson, wrappedIn } from "../calls/events.ts";
import { editStrings, type Span } from "../records/json-text.ts";

/** The places in a text that are to be redacted, in any order. They may overlap. */
export type Finder = (text: string) => Span[];

/** Any other field may carry the next part of a text. These repeat a label, and joined they could match a pattern by chance. */
const LABEL =
  /^(?:|id|type|object|role|name|model|modelVersion|status|p|obfuscation|service_tier|system_fingerprint|\w+(?:_id|Id|_reason|Reason))$/;
const PLACE = /"(?:index|\w+_index|contentBlockIndex)":\s*(\d+)/g;

function merged(spans: readonly Span[]): Span[] {
  const result: Span[] = [];
  for (const [start, end] of spans.filter(([from, to]) => to > from).sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && start < last[1]) last[1] = Math.max(last[1], end);
    else result.push([start, end]);
  }
  return result;
}

/** Redacts the part of a longer text that starts at `offset`. A span's mark goes to the part where it begins. */
export function replaceSpans(text: string, spans: readonly Span[], offset = 0): string {
  let [result, copied] = ["", 0];
  for (const [start, end] of merged(spans.filter(([from, to]) => to > offset && from < offset + text.length))) {
    result += text.slice(copied, Math.max(0, start - offset)) + (start >= offset ? REDACTED : "");
    copied = end - offset;
  }
  return result + text.slice(copied);
}

/** Redacts each event, and the texts that the events add up to. An event that needs no change keeps its bytes. */
function redactEvents(events: readonly string[], find: Finder): string[] {
  // One text may run on through several blocks, and the blocks of parallel calls may take turns.
  const places = events.map((event) => Array.from(event.matchAll(PLACE), ([, index]) => index).join());
  const clean = redactJoined(events, find, []);
  return new Set(places.filter(Boolean)).size > 1 ? redactJoined(clean, find, places) : clean;
}

/** Joins the values that share a key and a place. */
function redactJoined(events: readonly string[], find: Finder, places: readonly string[]): string[] {
  function editEach(editDelta: (key: string, value: string) => string, editOther: (value: string) => string): string[] {
    return events.map((event, i) => {
      if (tryJson(event) === undefined) return editOther(event);
      return editStrings(event, (value, key) =>
        LABEL.test(key) ? editOther(value) : editDelta(`${places[i]} ${key}`, value),
      );
    });
  }
  const [wholes, offsets] = [new Map<string, string>(), new Map<string, number>()];
  editEach((key, value) => wholes.set(key, (wholes.get(key) ?? "") + value) && value, String);
  const spans = new Map([...wholes].map(([key, whole]) => [key, merged(find(whole))]));
  const alone = (value: string): string => replaceSpans(value, find(value));
  return editEach((key, value) => {
    const offset = offsets.get(key) ?? 0;
    offsets.set(key, offset + value.length);
    return alone(replaceSpans(value, spans.get(key) ?? [], offset));
  }, alone);
}

export function redactEventStream(stream: string, find: Finder): string {
  // The odd parts are the events' data, and the even ones all that stands between.
  const parts = stream.split(/(?<=^data: ?)(?=[^ ])([^\r\n]+)/m);
  return redactEvents(parts, find).join("");
}

export function redactAwsStream(stream: Uint8Array, find: Finder): Uint8Array {
  const frames = awsFrames(stream);
  const outer = frames.map(({ payload }) => fromUtf8(payload) ?? "");
  const inner = outer.map((text) => wrappedIn(tryJson(text)));
  const texts = outer.map((text, i) => inner[i] ?? text);
  const clean = redactEvents(texts, find);
  if (clean.every((text, i) => text === texts[i])) return stream;
  const rewritten = frames.map(({ headers, payload }, i) => {
    const text = String(clean[i]);
    if (text === texts[i]) return encodeAwsFrame({ headers, payload });
    return encodeAwsFrame({
      headers,
      payload: toUtf8(inner[i] === undefined ? text : JSON.stringify({ bytes: toBase64(toUtf8(text)) })),
    });
  });
  return concat(rewritten);
}

function encodeAwsFrame({ headers, payload }: AwsFrame): Uint8Array {
  const frame = concat([new Uint8Array(12), headers, payload, new Uint8Array(4)]);
  const view = dataView(frame);
  view.setUint32(0, frame.length);
  view.setUint32(4, headers.length);
  view.setUint32(8, crc32(frame.subarray(0, 8)));
  view.setUint32(frame.length - 4, crc32(frame.subarray(0, -4)));
  return frame;
}
