// Names of hosts, and patterns for them. A pattern matches `host:port`, and reads the same in Python.
import { quote, ThreadsealError } from "../../../shared/base/errors.ts";

const LOOPBACK = String.raw`(?:localhost|.+\.localhost|127\.\d+\.\d+\.\d+|0\.0\.0\.0|\[::1?\])`;
const LOOPBACK_HOST = new RegExp(`^${LOOPBACK}$`);

export function isLoopback({ hostname }: URL): boolean {
  return LOOPBACK_HOST.test(hostname);
}

export function portOf({ port, protocol }: URL): number {
  return port ? Number(port) : protocol === "https:" ? 443 : protocol === "http:" ? 80 : 1080;
}

/** Without the brackets of an IPv6 address. */
export function bareHost({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

export function addressOf(url: URL): string {
  return `${url.hostname}:${portOf(url)}`;
}

export function parseUrl(text: string, base?: string): URL | undefined {
  return URL.canParse(text, base) ? new URL(text, base) : undefined;
}

function patternOf(url: URL, port: number | string): string {
  const name = url.hostname.replace(/[.[\]$()+{}|^]/g, "\\$&").replace(/^\*?\\\./, ".+\\.");
  return `${isLoopback(url) ? LOOPBACK : name}:${port}`;
}

export function originPattern(url: URL): string {
  return patternOf(url, portOf(url));
}

/** `--pass` takes a host, `host:port`, `*.domain`, or a URL for its host. */
export function passPattern(given: string): string {
  const isUrl = given.includes("://");
  const url = parseUrl(isUrl ? given : `http://${/^[\da-f]*:[\da-f]*:/i.test(given) ? `[${given}]` : given}`);
  if (!url?.hostname || /.\*|^\*(?!\.)|,/.test(url.hostname))
    throw new ThreadsealError(
      "ERR_INVALID_INPUT",
      `--pass takes one host, such as db.example.com, localhost:5432 or *.example.com, not ${quote(given)}`,
    );
  return patternOf(url, url.port || (!isUrl && given.endsWith(":80") ? 80 : "\\d+"));
}

export function anyOf(patterns: readonly string[]): string {
  return patterns.length > 0 ? `(?:${patterns.join("|")})$` : "(?!)";
}
