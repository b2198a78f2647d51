// One base URL that the program was given: which of its paths lead where.
import { randomBytes } from "node:crypto";
import type { Upstream } from "./base-urls.ts";
import { parseUrl } from "./hosts.ts";
import { isUnder } from "./purposes.ts";

/** Goes before a path that the provider redirected to, which need not be under the base URL. */
const REDIRECTED = "/~";
/** Some of Anthropic's clients add /v1 to the default base URL only, and take any other to end in it. */
const UNVERSIONED = /^\/(?:messages|files|skills)(?:\/|$)/;

export interface Mapped {
  /** As the record has it. */
  recorded: string;
  /** What the target gets. */
  sent: string;
}

export class Listener {
  readonly upstream: Upstream;
  readonly port: number;
  /** Goes before every path, so that other local users cannot use it. */
  readonly #secret = `/${randomBytes(16).toString("hex")}`;
  readonly #redirects = new Set<string>();

  constructor(upstream: Upstream, port: number) {
    this.upstream = upstream;
    this.port = port;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}${this.#secret}${this.upstream.suffix}`;
  }

  /** Whether it adds credentials that the caller does not have. */
  get lendsCredentials(): boolean {
    const { name, target } = this.upstream;
    return name === "bedrock" || Boolean(target?.username || target?.password || target?.search);
  }

  hasSecret(path: string): boolean {
    return isUnder(path, this.#secret);
  }

  /** Undefined for a path that is not under the base URL. */
  map(given: string): Mapped | undefined {
    const { name, suffix, target } = this.upstream;
    const path = (this.hasSecret(given) ? given.slice(this.#secret.length) : given).replace(/^(?=\?|$)/, "/");
    const redirected = path.startsWith(REDIRECTED) && path.slice(REDIRECTED.length);
    if (redirected && this.#redirects.has(redirected)) return { recorded: redirected, sent: redirected };
    const [, route = "", query] = /^([^?]*)(?:\?(.*))?$/s.exec(path.slice(suffix.length)) ?? [];
    if (!path.startsWith("/") || !isUnder(path, suffix) || /\/(?:\.|%2e){2}(?:\/|$)/i.test(route)) return undefined;
    const base = target?.pathname ?? "/";
    const version = name === "anthropic" && base === "/" && UNVERSIONED.test(route) ? "/v1" : "";
    const pathname = route === "/" || route === "" ? base : base.replace(/\/$/, "") + version + route;
    const search = [target?.search.slice(1), query].filter(Boolean).join("&");
    return { recorded: path, sent: search ? `${pathname}?${search}` : pathname };
  }

  /** A client drops its key on a redirect to another origin, so one within the provider's must lead back here. */
  redirect(location: string, origin = "http://unknown.invalid"): string {
    const url = /^(?:\/|https?:)/i.test(location) ? parseUrl(location, origin) : undefined;
    if (url?.origin !== origin) return location;
    this.#redirects.add(url.pathname + url.search);
    return `http://127.0.0.1:${this.port}${this.#secret}${REDIRECTED}${url.pathname}${url.search}`;
  }
}
