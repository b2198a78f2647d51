// Where credentials stand in a call: by a name, or in a field of a provider's own.
import type { Json } from "../records/json.ts";
import { at, tryJson } from "./events.ts";

/** The name of a header or a query parameter that holds a credential. */
const SECRET_NAME =
  /authorization|authenticat|cookie|secret|passw|signature|credential|^(?:sig|auth)$|(?:^|[-_]|api|access|auth)(?:key|token)$/i;
/** A paging token or an idempotency key is no credential, and the first tells calls apart. */
const HARMLESS_NAME = /^(?:x-)?(?:idempotency|(?:next[-_]?)?page|next|continuation|pagination)[-_]?(?:key|token)$/i;
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name) && !HARMLESS_NAME.test(name);
}

/** What may stand before `key` in a credential's name. Any other key, such as an issue's, is likely the name of a thing. */
const KIND_OF_KEY =
  /^key$|(?:api|access|auth|secret|private|subscription|app|application|client|session|security|license|signing|master|admin|functions|service|account|developer|consumer)[-_]?key$/i;

/** For a query or a form, whose values tell calls apart. */
export function isSecretParameter(name: string): boolean {
  return isSecretName(name) && (KIND_OF_KEY.test(name) || SECRET_NAME.test(name.replace(/key$/i, "")));
}

/** A long random value under any other key's name may be a credential too, and is kept out in case. */
export function holdsSecret(name: string, value: string): boolean {
  return isSecretParameter(name) || (isSecretName(name) && /^(?=.*\d)(?=.*[a-z])\S{20,}$/i.test(value));
}

/** Servers that need no key are given a word for one, and it must not be struck from every prompt. */
export function isPlaceholder(value: string): boolean {
  return /^(?:[A-Z]?[a-z]{1,14}|[A-Z]{1,14}|(?:not|no)[-_ ](?:key[-_ ])?(?:needed|required|used)|lm-studio)$/.test(
    value,
  );
}

const SECRET_FIELD =
  /^(?:\w+_)?(?:api_?key|(?:access|refresh|authorization|session|bearer)_?token|client_?secret|secret_?access_?key|connection_?string)$/i;
/** Objects whose members are named as headers are. */
const SECRET_HOLDER = /^(?:(?:extra_|default_)?headers|authentication)$/;
/** Spares nearly every body the parsing. A quote inside a string is escaped, so a prompt's own text does not count. */
const MAY_HOLD =
  /(?<!\\)"(?:\w{0,40}(?:key|token|secret|string)|authorization|\w{0,8}headers|authentication|server_url|mcp_servers)"\s*:|"ek_/i;

/** A string that is a credential, as `secret` inside the value of `field`. */
export interface Credential {
  field: string;
  value: string;
  secret: string;
}

export function credentialsIn(text: string): Credential[] {
  const found: Credential[] = [];
  const waiting: [holder: string, value: Json | undefined][] = MAY_HOLD.test(text) ? [["", tryJson(text)]] : [];
  for (const [holder, fields] of waiting) {
    if (typeof fields !== "object" || fields === null) continue;
    for (const [field, value] of Object.entries(fields)) {
      if (typeof value !== "string") waiting.push([Array.isArray(fields) ? holder : field, value]);
      else
        for (const secret of secretsOf(holder, fields, field, value)) if (secret) found.push({ field, value, secret });
    }
  }
  return found;
}

function secretsOf(holder: string, fields: Json, field: string, value: string): string[] {
  const isServer = holder === "mcp_servers" || at(fields, "type") === "mcp";
  if (isServer && /^(?:server_)?url$/.test(field)) return secretsInUrl(value);
  const isNamed = (SECRET_HOLDER.test(holder) && isSecretName(field)) || (isServer && field === "authorization");
  if (isNamed) return [value.replace(/^\w+ +/, "")];
  // Realtime's short-lived keys.
  const isIssued = field === "value" && (holder === "client_secret" || (holder === "" && value.startsWith("ek_")));
  return isIssued || SECRET_FIELD.test(field) ? [value] : [];
}

function secretsInUrl(url: string): string[] {
  const parameters = [...url.matchAll(/[?&]([^=&#]+)=([^&#]*)/g)];
  const password = /^[^/]*\/\/[^/@:]*:([^/@]+)@/.exec(url)?.[1];
  return [password ?? "", ...parameters.map(([, name = "", value = ""]) => (holdsSecret(name, value) ? value : ""))];
}
