// What a replay may leave out when it compares a call with the record. It is applied to both, and changes neither.
import { messageOf, quote, ThreadsealError } from "../../shared/base/errors.ts";
import { at } from "../../shared/calls/events.ts";
import { splitToolResults } from "../../shared/calls/messages.ts";
import { isModelCall, modelRouteOf } from "../../shared/calls/routes.ts";
import type { Difference } from "../../shared/records/diff.ts";
import { isJsonObject, type Json } from "../../shared/records/json.ts";
import { fitsRedacted, ignoring } from "./call-content.ts";

export interface Looseness {
  ignore?: readonly string[];
  /** `dates`, `uuids`, or regular expressions. */
  ignoreText?: readonly string[];
  ignoreToolResults?: boolean;
}

const MONTH =
  "(?:Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?|Sep(?:t|tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)\\.?";
const WEEKDAY = "(?:(?:Mon|Tues?|Wed(?:nes)?|Thu(?:rs)?|Fri|Sat(?:ur)?|Sun)(?:day)?,? +)?";
const DAY = String.raw`\d{1,2}(?:st|nd|rd|th)?`;
const ZONE = String.raw`(?:Z| ?(?:UTC|GMT|[A-Z]{1,3}[SDE]T)(?:[+-]\d{4}(?: \([\w ]+\))?)?| ?[+-]\d\d:?\d\d)?`;
const TIME = String.raw`\d{1,2}(?::|%3A)\d\d(?:(?::|%3A)\d\d(?:[.,]\d+)?)?(?:\s?[AaPp][Mm]\b)?${ZONE}`;
const DATES = [
  String.raw`\d{4}[-/.]\d{1,2}[-/.]\d{1,2}`,
  String.raw`\d{1,2}[-/.]\d{1,2}[-/.]\d{4}|\d{1,2}/\d{1,2}/\d\d`,
  String.raw`\d{4}年\d{1,2}月\d{1,2}日`,
  String.raw`\b${MONTH} +${DAY}(?: ${TIME})?,? \d{4}`,
  String.raw`${DAY}(?: of |[ -])${MONTH}(?:,? |-)\d{4}`,
  String.raw`\b${MONTH} (?:\d{4}|${DAY})`,
];
const READY_TEXTS = new Map([
  [
    "dates",
    new RegExp(
      String.raw`(?<!\d)(?:${WEEKDAY}(?:${DATES.join("|")})(?:(?:T|,? | at )${TIME})?|\d{8}T\d{6}Z?|${TIME})(?!\d)`,
      "g",
    ),
  ],
  [
    "uuids",
    /(?<![\da-f])[\da-f]{8}(-?)[\da-f]{4}\1[1-8][\da-f]{3}\1[\da-f]{4}\1[\da-f]{12}(?![\da-f])|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi,
  ],
]);

function textPattern(given: string): RegExp {
  try {
    return READY_TEXTS.get(given.replace(/^(date|uuid)$/, "$1s")) ?? new RegExp(given, "g");
  } catch (error) {
    const cause = messageOf(error).split(": ").at(-1);
    throw new ThreadsealError("ERR_INVALID_INPUT", `--ignore-text ${quote(given)} is no regular expression: ${cause}`);
  }
}

function editTexts(value: Json, edit: (text: string) => string): Json {
  if (typeof value === "string") return edit(value);
  if (Array.isArray(value)) return value.map((item) => editTexts(item, edit));
  if (!isJsonObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, editTexts(inner, edit)]));
}

/** A model call is the same call under any base URL. */
function withoutBaseUrl(content: Json): Json {
  if (!isJsonObject(content) || typeof content.path !== "string") return content;
  // Where the base URL ends in /v1, Anthropic's routes begin after it.
  const path = content.upstream === "anthropic" ? `/v1${content.path}` : content.path;
  const route = isModelCall(String(content.method), path, () => content.body) && modelRouteOf(path);
  return route ? { ...content, upstream: route.provider, path: route.tail } : content;
}

/** Returns what gives a call's content the form in which it is compared. */
export function comparing({ ignore = [], ignoreText = [], ignoreToolResults }: Looseness): (content: Json) => Json {
  const [strip, patterns] = [ignoring(ignore), ignoreText.map(textPattern)];
  const blank = (text: string): string =>
    patterns.reduce((rest, pattern) => rest.replace(pattern, (found) => found && "[IGNORED]"), text);
  return (content) => {
    const [plain, body] = [withoutBaseUrl(content), at(content, "body")];
    const asked =
      ignoreToolResults && isJsonObject(plain) && body ? { ...plain, body: splitToolResults(body).rest } : plain;
    return strip(patterns.length > 0 ? editTexts(asked, blank) : asked);
  };
}

/** The narrowest first. */
const REMEDIES: Looseness[] = [
  { ignoreText: ["dates"] },
  { ignoreText: ["uuids"] },
  { ignoreText: ["dates", "uuids"] },
  { ignoreToolResults: true },
  { ignoreToolResults: true, ignoreText: ["dates"] },
  { ignoreToolResults: true, ignoreText: ["uuids"] },
  { ignoreToolResults: true, ignoreText: ["dates", "uuids"] },
];
const MOST_FIELDS_SUGGESTED = 3;

/** The flags under which two calls would have matched, if there are any. Each is tried before it is named. */
export function flagsToMatch(recorded: Json, live: Json, differences: readonly Difference[]): string | undefined {
  const fields = differences.map(({ path }) => path.replace(/\[(\d+)\]/g, ".$1").replace(/^(?:body|query)\./, ""));
  const isFew = fields.length <= MOST_FIELDS_SUGGESTED && fields.every((field) => /^\w[\w.-]*$/.test(field));
  const remedy = [...REMEDIES, ...(isFew ? [{ ignore: fields }] : [])].find((looseness) => {
    const compared = comparing(looseness);
    return fitsRedacted(compared(recorded), compared(live));
  });
  if (!remedy) return undefined;
  const { ignore = [], ignoreText = [], ignoreToolResults }: Looseness = remedy;
  return [
    ...(ignoreToolResults ? ["--ignore-tool-results"] : []),
    ...ignoreText.map((name) => `--ignore-text ${name}`),
    ...ignore.map((field) => `--ignore ${field}`),
  ].join(" ");
}
