// Tells a model call by its path and body, whatever the host.
import type { Json } from "../records/json.ts";
import { at } from "./events.ts";

export interface ModelRoute {
  /** Whose protocol it is, which need not be who answers. */
  provider: string;
  /** The end of the path, which stays the same under any base URL. */
  tail: string;
  /** Other APIs have paths like this one too, so only the body can tell. */
  isCommon: boolean;
}

/** The first that fits holds. A group, where there is one, is the tail. */
const ROUTES: [provider: string, path: RegExp, isCommon?: true][] = [
  ["openai", /\/openai(\/deployments\/[^/]+\/.+)$/],
  ["openai", /\/chat\/completions$/],
  ["openai", /\/(?:completions|embeddings|responses)$/, true],
  ["anthropic", /\/v1(\/messages(?:\/count_tokens)?)$/, true],
  ["bedrock", /\/model\/.+\/(?:converse|invoke|count-tokens)[\w-]*$/],
  ["gemini", /\/(?:models|tunedModels|endpoints)\/[^/]+:(?:(?:streamG|g)enerateContent|countTokens|\w*[eE]mbed\w+)$/],
  ["vertex", /\/publishers\/[^/]+\/models\/[^/]+:\w*[pP]redict\w*$/],
  ["gemini", /\/models\/[^/]+:predict\w*$/],
];

/** Routes that take a form, or name no model, so that the body does not give them away. */
const MEDIA_ROUTE =
  /\/v1\/(?:audio\/(?:speech|transcriptions|translations)|images\/(?:generations|edits|variations)|moderations)\/?$/;
const PROMPT_FIELDS = ["messages", "prompt", "input", "contents", "texts", "documents"];

export function modelRouteOf(path: string): ModelRoute | undefined {
  const plain = path.replace(/\/?(?:\?.*)?$/s, "").replace(/%3A/gi, ":");
  for (const [provider, pattern, isCommon = false] of ROUTES) {
    const found = pattern.exec(plain);
    if (found) return { provider, tail: found[1] ?? found[0], isCommon };
  }
  return undefined;
}

/** `body` is parsed only if the path does not settle it. */
export function isModelCall(method: string, path: string, body: () => Json | undefined): boolean {
  if (method !== "POST") return false;
  const route = modelRouteOf(path);
  if (route ? !route.isCommon : MEDIA_ROUTE.test(path.replace(/\?.*/s, ""))) return true;
  const fields = body();
  const namesModel = typeof at(fields, "model") === "string";
  const hasPrompt = PROMPT_FIELDS.some((name) => at(fields, name) !== undefined);
  return route ? namesModel || hasPrompt : namesModel && hasPrompt;
}

const HOME_HOSTS = new Map([
  ["api.openai.com", "openai"],
  ["api.anthropic.com", "anthropic"],
]);

/** An execution's `provider`: by route, so that a gateway counts as the provider that it stands for; or else the host. */
export function providerOf(hostname: string, path: string): string {
  return modelRouteOf(path)?.provider ?? HOME_HOSTS.get(hostname) ?? hostname;
}

const MODEL_IN_PATH = /(?<=\/model\/).+(?=\/(?:converse|invoke|count-tokens)[\w-]*$)|(?<=\/models\/)[^/]+(?=:\w+$)/;
const DEPLOYMENT_IN_PATH = /(?<=\/openai\/deployments\/)[^/]+/;

/** Bedrock and Gemini name the model in the path, and Azure its deployment. `route` has no query. */
export function modelInPath(route: string): string | undefined {
  return (MODEL_IN_PATH.exec(route) ?? DEPLOYMENT_IN_PATH.exec(route))?.[0].replace(/%3A/gi, ":").replace(/%2F/gi, "/");
}

export function withModelInPath(route: string, model: string): string {
  const place = MODEL_IN_PATH.test(route) ? MODEL_IN_PATH : DEPLOYMENT_IN_PATH;
  return route.replace(place, () => encodeURIComponent(model).replaceAll("%40", "@"));
}

/** Audio and images are sent as forms, where the model is a field. `body` has one character for each byte. */
export function modelInForm(body: string): string | undefined {
  return /^content-disposition: *form-data; *name="?model"?\r\n(?:[^\r\n]+\r\n)*\r\n([^\r\n]+)/im.exec(body)?.[1];
}
