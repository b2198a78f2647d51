// `--set FIELD=VALUE`: what a fork changes in the model calls that it makes.
import { quote, ThreadsealError } from "../../shared/base/errors.ts";
import { tryJson } from "../../shared/calls/events.ts";
import { isModelCall, modelInPath, withModelInPath } from "../../shared/calls/routes.ts";
import type { Change } from "../../shared/calls/run-marks.ts";
import { decoded, jsonIn, type RawRequest } from "../../shared/capture/exchange.ts";
import { formatJson } from "../../shared/records/format-json.ts";
import { isJsonObject, type Json } from "../../shared/records/json.ts";

export type Setting = Omit<Change, "from">;

/** The value is JSON if it reads as that, and otherwise text. A model's name is always text. */
export function parseSetting(text: string): Setting {
  const [, field, given = ""] = /^([\w-]+(?:\.[\w-]+|\[\d+\])*)=(.+)$/s.exec(text) ?? [];
  if (field === undefined)
    throw new ThreadsealError("ERR_INVALID_INPUT", `--set takes FIELD=VALUE, such as model=gpt-4o, not ${quote(text)}`);
  const value = tryJson(given);
  return { field, value: value === undefined || (field === "model" && typeof value !== "string") ? given : value };
}

function withField(holder: Json | undefined, [step, ...rest]: readonly string[], value: Json): Json {
  if (step === undefined) return value;
  if (Array.isArray(holder)) {
    if (/^\d+$/.test(step) && Number(step) < holder.length)
      return holder.with(Number(step), withField(holder[Number(step)], rest, value));
    throw new ThreadsealError("ERR_INVALID_INPUT", `--set names the item ${quote(step)} of a list that has none such`);
  }
  const fields = isJsonObject(holder) ? holder : {};
  return { ...fields, [step]: withField(Object.hasOwn(fields, step) ? fields[step] : undefined, rest, value) };
}

/** Gives the same object back if nothing applies. An embedding is left alone: another model's would fit no index. */
export function changed(request: RawRequest, settings: readonly Setting[]): RawRequest {
  const body = settings.length > 0 ? jsonIn(request) : undefined;
  const [, route = "", query = ""] = /^([^?]*)(.*)$/s.exec(request.path) ?? [];
  if (!isJsonObject(body) || !isModelCall(request.method, route, () => body) || /embed/i.test(route)) return request;
  let [path, fields]: [string, Json] = [route, body];
  for (const { field, value } of settings) {
    const isInPath = field === "model" && modelInPath(path) !== undefined;
    if (isInPath) path = withModelInPath(path, String(value));
    if (!isInPath || "model" in body) fields = withField(fields, field.split(/[.[\]]+/).filter(Boolean), value);
  }
  return { ...decoded(request), path: path + query, body: Buffer.from(formatJson(fields)) };
}
