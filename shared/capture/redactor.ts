// Keeps credentials, and whatever else the user names, out of the record.
import { fromUtf8 } from "../base/bytes.ts";
import { messageOf, ThreadsealError } from "../base/errors.ts";
import { sha256Hex, toUtf8 } from "../base/platform.ts";
import { REDACTED } from "../calls/call.ts";
import { credentialsIn, holdsSecret, isPlaceholder, isSecretName, isSecretParameter } from "../calls/credentials.ts";
import { AWS_EVENT_STREAM, tryJson } from "../calls/events.ts";
import { editStrings } from "../records/json-text.ts";
import { decoded, HOP_BY_HOP, percentDecoded, type RawMessage, type RawRequest, type RawResponse } from "./exchange.ts";
import { type Finder, redactAwsStream, redactEventStream, replaceSpans } from "./redact-streams.ts";

/** Neither starts inside an escape such as `\n`, which JSON inside a JSON string still has. */
const START = String.raw`(?:(?<![\w\\])|(?<=\\[nrt]))`;
const READY_PATTERNS: ReadonlyMap<string, RegExp> = new Map([
  [
    "keys",
    new RegExp(
      START +
        String.raw`(?:sk-[\w-]{16,}|[sr]k_(?:live|test)_\w{16,}|(?:AKIA|ASIA)[0-9A-Z]{16}|ABSK[\w+/=]{40,}|AIza[\w-]{35}|gh[pousr]_\w{30,}|github_pat_\w{30,}|glpat-[\w-]{20,}|xox[abeprs]-[\w-]{10,}|(?:hf|gsk|npm)_\w{30,}|eyJ[\w-]{8,}\.eyJ[\w-]{8,}\.[\w-]{8,}|-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----[^-]{1,20000}-----END [A-Z ]{0,20}PRIVATE KEY-----)`,
      "g",
    ),
  ],
  [
    "emails",
    new RegExp(
      String.raw`${START}[\p{L}\p{N}_][\p{L}\p{N}_.%+'-]{0,63}@(?:[\p{L}\p{N}-]{1,63}\.){1,8}\p{L}{2,63}`,
      "gu",
    ),
  ],
]);

/** For what is no one JSON value, such as a stream. */
const SECRET_FIELD = /"(?:api_?key|(?:access|refresh|authorization)_token|client_secret)"\s*:\s*"([^"\\]+)"/gi;
const SECRET_VARIABLE =
  /_API_KEY$|^(?:AWS_SECRET_ACCESS_KEY|AWS_SESSION_TOKEN|AWS_BEARER_TOKEN_BEDROCK|ANTHROPIC_AUTH_TOKEN|THREADSEAL_TOKEN)$/;
/** Of a request's headers only these are kept, since a credential may hide under any name. */
const KEPT_REQUEST_HEADERS =
  /^(?:content-type|content-encoding|accept|user-agent|anthropic-version|anthropic-beta|openai-beta)$/;
/** A shorter value is a placeholder, and looking for it would spoil ordinary text. */
const SHORTEST_SECRET = 8;
const MOST_SECRETS = 200;
const MOST_COUNTED = 10_000;
/** Each finds a value, and has its name as the group: `name=value`, `name: value` and `--name value`. */
const NAMED_VALUES = [
  /(?<=([\w-]{1,64}) ?= ?["']?)[^\s"'&]+/g,
  /(?<=([\w-]{1,64})["']?: ?["']?(?:(?:Bearer|Basic|Token) )?)(?!(?:Bearer|Basic|Token) )[^\s"']+/gi,
  /(?<=--([\w-]{1,64}) ["']?)[^\s"'-][^\s"']*/g,
];

/** `keys`, `emails`, or regular expressions. */
export type Redactions = readonly (string | RegExp)[];

function readyName(pattern: string | RegExp): string | undefined {
  const name =
    typeof pattern === "string" && pattern.replace(/^(?:api-?)?keys?$/, "keys").replace(/^e-?mails?$/, "emails");
  return name && READY_PATTERNS.has(name) ? name : undefined;
}

function compile(pattern: string | RegExp): RegExp {
  try {
    const given = READY_PATTERNS.get(readyName(pattern) ?? "") ?? new RegExp(pattern);
    return new RegExp(given, `${given.flags.replace(/[gy]/g, "")}g`);
  } catch (error) {
    // The pattern may be the secret itself, so it is not quoted.
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `A pattern to redact is no regular expression: ${messageOf(error).split(": ").at(-1)}`,
    );
  }
}

export class Redactor {
  /** What a record may say of how it was redacted. */
  readonly names: string[];
  readonly #patterns: RegExp[];
  /** Credentials that have been seen, which are removed wherever else they turn up. The newest is last. */
  readonly #secrets = new Set<string>();
  readonly #kinds: string[];
  /** The different values that were taken out, by kind. */
  readonly #removed = new Map<string, Set<string>>();

  constructor(patterns: Redactions = [], known: readonly string[] = [], environment = process.env) {
    this.#patterns = patterns.map(compile);
    this.#kinds = patterns.map((pattern) => readyName(pattern) ?? "custom");
    this.names = [...new Set(this.#kinds)].sort();
    for (const [name, value] of Object.entries(environment)) if (SECRET_VARIABLE.test(name)) this.#learn(value);
    for (const secret of known) this.#learn(secret);
    // So far they are only known, and not yet met in a call.
    this.#removed.clear();
  }

  /** How many different values of each kind were kept out: `credentials`, `undecodable`, and those of `names`. */
  get counts(): Record<string, number> {
    return Object.fromEntries([...this.#removed].map(([kind, values]) => [kind, values.size]));
  }

  /** A command line, without the values of its flags, variables, headers and URLs that hold a credential. */
  command(words: readonly string[]): string[] {
    const hidden = (value: string): string => {
      this.#note("credentials", value);
      return REDACTED;
    };
    // A harmless value may hold another name and value, as in `--env=API_KEY=…`.
    const clean = (text: string, depth: number): string =>
      NAMED_VALUES.reduce(
        (rest, pattern) =>
          rest.replace(pattern, (value, name) =>
            isSecretName(name) ? hidden(value) : depth > 0 ? clean(value, depth - 1) : value,
          ),
        text,
      );
    return words.map((word, i) => {
      const flag = /^--?([\w-]+)$/.exec(words[i - 1] ?? "")?.[1] ?? "";
      if (!word.startsWith("-") && isSecretName(flag)) return hidden(word);
      const password = /^u(?:ser)?$/.test(flag) ? /(?<=:).+/s : /(?<=:\/\/)[^\s/@]+(?=@)/g;
      return this.text(clean(word, 2).replace(password, hidden).replace(compile("keys"), hidden));
    });
  }

  /** A text in a span's attribute. What it learns is also kept out of the texts that follow, and those of `text`. */
  attribute(key: string, text: string): string {
    const name = key.slice(key.lastIndexOf(".") + 1);
    if (/header/i.test(key) ? isSecretName(name) : isSecretParameter(name) && !/signature/i.test(name)) {
      this.#learnHeaders({ [name.toLowerCase()]: text });
      return REDACTED;
    }
    if (/^\w+:\/\/\S+$/.test(text) || name === "query")
      return this.text(
        this.#withoutSecretParameters(text, /(^|[?&])([^=&?]+)=([^&]*)/g).replace(
          /(?<=:\/\/[^/@:]*:)[^/@]+(?=@)/,
          REDACTED,
        ),
      );
    if (key === "process.command_line") return this.command([text]).join("");
    const clean = this.#withoutCredentials(text);
    return this.#secrets.size === 0 ? clean : tryJson(clean) === undefined ? this.text(clean) : this.json(clean);
  }

  text(text: string): string {
    return replaceSpans(text, this.#find(text));
  }

  /** Redacts the strings of a valid JSON text. */
  json(text: string): string {
    const mayHold =
      this.#patterns.length > 0 || [...this.#secrets].some((secret) => /[^\w.-]/.test(secret) || text.includes(secret));
    return mayHold ? editStrings(text, (value) => this.text(value)) : text;
  }

  request(raw: RawRequest): RawRequest {
    const request = this.#readable(raw);
    this.#learnHeaders(request.headers);
    const path = this.#withoutSecretParameters(request.path, /([?&])([^=&]+)=([^&]*)/g);
    const body = this.#body(request);
    const plainPath = percentDecoded(path);
    const cleanPath =
      this.text(plainPath) === plainPath ? this.text(path) : path.replace(/[^/?&=]+/g, (step) => this.#step(step));
    return {
      ...request,
      // A tool goes by its host's name, which a pattern of the user's may match.
      upstream: request.isTool ? this.text(request.upstream) : request.upstream,
      path: cleanPath,
      body,
      headers: this.#headers(request, (name) => KEPT_REQUEST_HEADERS.test(name)),
    };
  }

  response(raw: RawResponse): RawResponse {
    const response = this.#readable(raw);
    this.#learnHeaders(response.headers);
    const isKept = (name: string): boolean =>
      !isSecretName(name) && !HOP_BY_HOP.test(name) && name !== "content-length";
    return { ...response, body: this.#body(response), headers: this.#headers(response, isKept) };
  }

  /** What cannot be decoded cannot be redacted, so where that was asked for, only its hash is kept. */
  #readable<Message extends RawMessage>(raw: Message): Message & { withheld?: true } {
    const message = decoded(raw);
    const { "content-encoding": coding, ...headers } = message.headers;
    if (!coding || message.body.length === 0 || this.#patterns.length === 0) return message;
    const sha256 = sha256Hex(message.body);
    this.#note("undecodable", sha256);
    return {
      ...message,
      headers,
      body: toUtf8(`Not stored: undecodable bytes with SHA-256 ${sha256}`),
      withheld: true,
    };
  }

  #withoutSecretParameters(text: string, pairs: RegExp): string {
    return text.replace(pairs, (pair, mark, name, value) => {
      if (!holdsSecret(name, value)) return pair;
      this.#learn(value, percentDecoded(value));
      return `${mark}${name}=${REDACTED}`;
    });
  }

  /** A credential that is too short or plain to look for elsewhere still goes from its own field. */
  #withoutCredentials(text: string): string {
    const found = credentialsIn(text).filter(({ secret }) => secret !== REDACTED);
    if (found.length === 0) return text;
    for (const { secret } of found) {
      this.#learn(secret);
      this.#note("credentials", secret);
    }
    return editStrings(text, (given, key) =>
      found.reduce(
        (clean, { field, value, secret }) =>
          field === key && value === given ? clean.replaceAll(secret, REDACTED) : clean,
        given,
      ),
    );
  }

  readonly #find: Finder = (text) => {
    const spans: [number, number][] = [];
    const add = (kind: string, at: number, found: string): void => {
      spans.push([at, at + found.length]);
      if (found !== "") this.#note(kind, found);
    };
    for (const [i, pattern] of this.#patterns.entries())
      for (const { index, 0: found } of text.matchAll(pattern)) add(String(this.#kinds[i]), index, found);
    for (const secret of this.#secrets)
      for (let at = text.indexOf(secret); at >= 0; at = text.indexOf(secret, at + 1)) add("credentials", at, secret);
    return spans;
  };

  #note(kind: string, value: string): void {
    const values = this.#removed.get(kind) ?? new Set();
    if (values.size < MOST_COUNTED) this.#removed.set(kind, values.add(value));
  }

  #step(encoded: string): string {
    const clean = this.text(percentDecoded(encoded));
    return clean === percentDecoded(encoded) ? encoded : clean.split(REDACTED).map(encodeURIComponent).join(REDACTED);
  }

  #headers({ headers }: RawMessage, isKept: (name: string) => boolean): Record<string, string> {
    const kept = Object.entries(headers).filter(([name]) => isKept(name));
    return Object.fromEntries(kept.map(([name, value]) => [name, this.text(value)]));
  }

  #body({ headers, body }: RawMessage): Uint8Array {
    const type = headers["content-type"] ?? "";
    if (type.startsWith(AWS_EVENT_STREAM)) return redactAwsStream(body, this.#find);
    // Latin-1 gives each byte a character, so what is not text comes back unchanged.
    const encoding = fromUtf8(body) === undefined ? "latin1" : "utf8";
    const given = Buffer.from(body.buffer, body.byteOffset, body.length).toString(encoding);
    const isForm = type.startsWith("application/x-www-form-urlencoded");
    const text = isForm
      ? this.#withoutSecretParameters(given, /(^|&)([\w-]+)=([^&]*)/g)
      : this.#withoutCredentials(given);
    for (const [, secret] of text.matchAll(SECRET_FIELD)) this.#learn(secret);
    if (this.#patterns.length === 0 && this.#secrets.size === 0 && text === given) return body;
    const clean = type.startsWith("text/event-stream")
      ? redactEventStream(text, this.#find)
      : tryJson(text) === undefined
        ? this.text(text)
        : this.json(text);
    return clean === given ? body : Buffer.from(clean, encoding);
  }

  #learnHeaders(headers: Record<string, string>): void {
    for (const [name, value] of Object.entries(headers)) {
      if (!isSecretName(name) || /authenticate$/.test(name)) continue;
      // An AWS signature is new for each call and good for no other; its key's id stays the same.
      if (value.startsWith("AWS4-")) this.#learn(/Credential=(\w+)/.exec(value)?.[1]);
      else if (!name.endsWith("cookie")) this.#learn(value.replace(/^\w+ +/, ""));
      else
        for (const [, cookie] of value.matchAll(name === "cookie" ? /=([^;]+)/g : /(?:^|\n)[^=]*=([^;\n]+)/g))
          this.#learn(cookie);
    }
  }

  #learn(...secrets: (string | undefined)[]): void {
    for (const secret of secrets) {
      if (!secret || secret.length < SHORTEST_SECRET || secret === REDACTED || isPlaceholder(secret)) continue;
      this.#secrets.delete(secret);
      this.#secrets.add(secret);
      this.#note("credentials", secret);
    }
    for (const oldest of this.#secrets) if (this.#secrets.size > MOST_SECRETS) this.#secrets.delete(oldest);
  }
}
